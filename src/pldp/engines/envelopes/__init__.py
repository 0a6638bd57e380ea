"""The exact solver for POMDPs, whose bound holds at every belief.

It is value iteration on alpha vectors (Smallwood and Sondik, 1973). With V(b) the least α · b over a set Γ, the
Bellman backup of V has the vectors c_a + β Σ_z P^a(z) α_z, for each action a and each choice of an α_z in Γ for each z.

A POMDP's cost is the minimum of linear functions of the belief, and a backup keeps it in that form. A backup here first
finds the best vector at the beliefs where the last vectors were best, which is cheap and gives most of the answer.
Incremental pruning then finds whatever is missing: for each action it adds one observation at a time, and drops the
sums that a small LP shows to be of no use. What is dropped is measured, and goes into the bound. Between backups,
policy steps lower the vectors without any LP. `engines/backups/iteration.py` and `engines/backups/horizon.py` drive all
this through `operators.py`, which is the file to read first.

Terms, with S states, A actions and Z observations:

    vector      A linear function of the belief, as its cost in each state: an alpha vector.
    envelope    The minimum of a set of vectors.
    link        For a vector and an observation, the vector of the envelope before that it goes on with.
    plan        A vector with its action and its links, as a solution holds it.
    witness     A belief at which a vector is the lowest, and so is needed. An envelope's `points` are its witnesses.
    branch      An action together with an observation, numbered action·Z + observation.
    face        The beliefs on a subset of the states. If observations rule states out, every next belief lies on one
                of a few faces, and until the last backup only those need vectors.
    corner      A face of one state.
    cross sum   Every sum of one vector from each of two sets.
    seed        A vector that a backup has before any LP, from a backup at a witness.
    tolerance   How far a pruning may raise the envelope.
    loss        How far it did at most, as checked by plain arithmetic.
    residual    The extremes of U_* y − y, from which the bound follows.
    controller  Vectors whose links point at each other, so that they describe a policy that runs for ever.
    stage       One step's envelope with its proven bounds, as a solution holds it. Without a horizon there is one.
"""

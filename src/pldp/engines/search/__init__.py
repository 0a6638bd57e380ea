"""Heuristic search from the start belief, with true bounds on both sides.

It follows HSVI (Smith and Simmons, 2004) and SARSOP (Kurniawati, Hsu and Lee, 2008). In costs, with H the Bellman
operator, it keeps L ≤ H L and U ≥ H U, so that L ≤ V* ≤ U, and it stops once U(b₀) − L(b₀) ≤ epsilon at the start b₀.

The *lower bounder* keeps L in a graph of beliefs: it walks from the start toward the beliefs where the bounds differ
most, and backs up each belief that it passes. The *upper bounder* keeps U as a set of alpha vectors, which is also the
policy: it backs up at the beliefs that the lower bounder found. Every backup is rounded to the safe side, so both
bounds are true whenever the search stops. Those two make up the *explorer*. Beside it works the *interpolation model*,
a second lower bound.

Read `setting.py` and `run.py` first, then `explorer.py`, `lower_bounder.py` and `upper_bounder.py`, and last the
package `interpolation`.

Terms, with N states, A actions, Z observations and B blocks:

    layout      The model as the kernels take it: only the states that the start can reach, sorted by block.
    block       A set of states. Every belief that the start can reach lies within one block.
    run         A block together with an action, numbered block·A + action.
    branch      An observation that can follow a run. It leads to a single block.
    posterior   The next belief on a branch, not normalised, so that its mass is the branch's probability.
    corner      A belief that is certain of one state.
    node        A belief that the search has stored, with a lower bound on its cost.
    root        A node for the start. There is one for each value of the fully observed variables that it allows.
    point       Of the sawtooth bound: a node whose bound is above the interpolation of the corners, by its *excess*. It
                lifts the bound at beliefs near it, which gives the sawtooth its shape.
    plan        A conditional plan: an action, a plan to go on with for each branch, and an alpha vector on one block
                that bounds their cost.
    link        Of a plan: the plan that follows a branch. Of a node and an action: the weight of another node or of a
                corner in its backup.
    shortlist   The plans that are best at some node. Other plans are kept only because links lead to them.
    trial       One walk from a root, with backups on the way down and on the way back.
    episode     A walk by the policy, with no backups. It only finds nodes for the plans.
    sweep       One pass over all nodes, or all plans, that updates their values through the links that they have.
    round       A fixed amount of work for each side, after which each sees what the other found.
    work        Arithmetic as the kernels count it on a *meter*, in place of time. The factors that they count with
                are rough relative costs; see `base/budget.py`.
    stage       The two bounds for one step as a solution holds them. Without a horizon there is one.
"""

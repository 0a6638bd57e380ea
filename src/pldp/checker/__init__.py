"""The innermost part of `verify`. It checks inequalities, in exact or outward-rounded arithmetic, and finds nothing.

Whatever needs a search (which vectors to keep, the weights of a mixture) it asks of a *prover*. The answers make up the
certificate, and a wrong one can only make a check fail. The checker imports no engine and no kernel, and takes no
tolerance from a file: each rounding error is bounded from the sizes of the very numbers that are added.

Read `claims.py` first. It turns what one backup is shown to do into bounds on the optimum and the policy. The backups
are in `envelopes.py`, `plans.py` with `lower_bounds.py` for the search, `partitions.py`, and `boxes.py` with `forms.py`
and `images.py`. A POMDP's given policy is in `baselines.py` and `unrolling.py`. `stored.py` says what it reads.
`lookups.py` reads a stored function at one state. Everything is in costs.
"""

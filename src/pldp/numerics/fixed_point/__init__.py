"""The sparse fixed point x = b + β P x: the cost of a fixed policy, or with P transposed its occupancy.

`exact.py` solves it to rounding, by whichever method suits the system. An engine that needs it only roughly, as in a
step of policy iteration, takes one of the two iterations that `exact.py` is built from: `krylov.py` or `sweeps.py`.
No bound relies on any of them.
"""

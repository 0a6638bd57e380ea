"""The search for programs: two-sided affine bounds on boxes, which are split where the gap comes from.

It is state aggregation with bounds (Whitt, 1978), refined as in Munos and Moore (2002). With U_* the Bellman operator
and δ the policy, it keeps L ≤ U_* L and U ≥ U_δ U, so that L is below the optimum and U above the policy's cost.

Each box has one slope and two offsets, so that one plane lies below the optimum and a parallel one above the cost of
the policy, which takes one action on the box. Errors are local: a box counts only as much as the process visits it.
Nothing is overlaid and no vertex is kept. A round has four parts.

1. `transitions` evaluates the model over each box (`forms`) and finds the boxes that each outcome meets (`images`).
2. `steps` moves the offsets until a backup over those transitions (`backups`) keeps them. That is the certificate.
3. `local_errors` finds what each box adds to the gap, and the occupancy that carries that to the start.
4. `refining` splits the boxes for which the product is largest, at a place that `splits` suggests or in the middle.

Integer variables have a tree of boxes for each of their values. A program with no other variable goes to
`engines/finite` instead.

Terms:
    layer      the boxes of one step
    pair       a state-action pair: a box, and an action that may be allowed somewhere in it
    form       an affine form, which encloses a formula over a box (Comba and Stolfi's affine arithmetic, 1993)
    guide      a third offset, which estimates the optimum and proves nothing; slopes are fitted to it
    occupancy  the discounted number of visits to a box, from the start or from wherever the gap is widest
    pin        occupancy that arrives on a single coordinate of an axis, as it does after ordering up to a level
"""

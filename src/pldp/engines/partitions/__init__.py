"""The paper's own method, for any program: value iteration on piecewise linear functions that may jump.

By Theorem 1 of Sawaki (1979), if y is piecewise linear then so is its Bellman backup

    (U_* y)(x) = min over a of c(x, a) + β Σ_θ p(θ | x, a) · y(T(x | θ, a)).

A function is a tree of planes with an affine function on each leaf. A backup pulls that tree back through each
outcome's matrix, overlays the results, and takes the least action, which multiplies the cells. So each backup is
followed by a merge, which builds a much smaller tree that is within a tolerance of it, and measures the loss. Which
cell a state lies in is always decided exactly (see `polyhedra/planes.py`). The functions on the cells are rounded, and
carry a bound on that.

Terms:
    cell     a convex piece of the domain, with open and closed faces; it may be flat, or one point
    mesh     a tree together with the cell of each leaf: the paper's simple partition
    chart    coordinates in which the domain has full dimension and fills the unit box
    overlay  the mesh whose cells are the intersections of those of two others
    group    the cells of a backup that lie in one region of the merged function
    contact  a plane that a cell touches, with how much the function changes across it
"""

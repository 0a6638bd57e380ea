"""The table of operations in which boxes, and their checker, get a program. `models/program/tape.py` writes it."""

from typing import NamedTuple

from pldp.base.arrays import Floats, Ints

AFFINE, SUM, LEAST, MOST, PRODUCT, CHOICE, CASES = range(7)
"""The kinds of node. Its other three entries are:

    AFFINE   its row, and whether that has any slope
    CHOICE   the node where the test is above 0, the node elsewhere, and the test
    CASES    which integer variable chooses, and what to add to its value for an index into `branches`
    others   the two operands
"""
NEXT, JOINT, UNIFORM, ENDS = range(4)
"""The kinds of outcome. Its moves along the axes give the next state, that times the probability, or its mean."""
UNDECIDED = -1
"""In the place of a box's action: the first whose condition holds at the state is taken."""
OUTSIDE = -2
"""In the place of a box's action: the box has no states."""


class Tape(NamedTuple):
    nodes: Ints  # [nodes, 4]
    rows: Floats  # [rows, axes + integer variables + 1]
    rounding_share: Floats  # [rows] the most by which a value of the row can be off in floating point
    branches: Ints
    inside: int  # the node that is 1 in the domain, and else 0
    allowed: Ints  # [actions] and the same for where each is allowed
    condition: Ints  # [actions] and for where its condition is the first that holds
    cost: Ints  # [actions]
    outcome_start: Ints  # [actions + 1]
    kind: Ints  # [outcomes]
    chance: Ints  # [outcomes]
    spread: Ints  # [outcomes, 2 × axes] the first and then the last positions that a uniform one reaches
    moves: Ints  # [outcomes, axes + integer variables]
    limits: Ints  # [2, axes + integer variables] the first and last position or value of each

"""One backup of a piecewise linear function that may jump, for the program as it was written, with no rounding."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pldp.base.arrays import Floats
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup, Tick
from pldp.checker.stored import ModelArrivals
from pldp.expressions.cells import Cell, dot, extremes, mean, simplex, within
from pldp.expressions.pieces import CellValues, View, in_turn, minus, plus, times
from pldp.expressions.rationals import ZERO, Rational, Row, distributions
from pldp.expressions.terms import ActionTerms, Affine, Inequality, OutcomeTerms, Stored, Term

_ON_BOUNDARY = Rational(1, 10**12)
"""A look-up may move a state by this share of the domain's width."""
_NARROW = Rational(1, 2**47)
"""It may also move it by this share of its distance from 0."""


class ExactProgram(NamedTuple):
    domain: Cell
    walls: Sequence[Inequality]
    discount: Rational
    actions: Sequence[ActionTerms | Callable[[Stored], Term]]
    """Each action as Model 1 has it, or as a user's loss function from y to U_a y."""


def program_of(all_costs: Floats, allowed: Sequence[Term], arrivals: ModelArrivals, discount: Rational) -> ExactProgram:
    """A POMDP as a program on the simplex: an observation's outcome is Bayes' rule, summed over a state's copies."""
    states = all_costs.shape[1]
    copies = len(arrivals.origins)
    moves = distributions(arrivals.transitions)
    observations = distributions(arrivals.observations)
    actions = []
    for a, costs in enumerate(all_costs.tolist()):
        rows = slice(a * copies, (a + 1) * copies)
        joints = [moves[rows][:states] * chances for chances in observations[rows].T if any(chances)]
        for joint, copy in itertools.product(joints, range(states, copies)):
            joint[:, arrivals.origins[copy]] += joint[:, copy]
        joints = [joint[:, :states] for joint in joints]
        outcomes = (OutcomeTerms(_linear(joint.sum(axis=1)), tuple(map(_linear, joint.T))) for joint in joints)
        actions.append(ActionTerms(_linear(map(Rational, costs)), allowed[a], tuple(outcomes)))
    corners = [(*(int(n == state) for n in range(states)), 1) for state in range(states)]
    return ExactProgram(simplex(corners), [], discount, actions)


def _linear(coefficients: Iterable[Rational]) -> Term:
    return Affine((*coefficients, ZERO))


def backup(
    program: ExactProgram, w: Stored, policy: Stored, y: Stored, endless: bool, evaluates: bool, tick: Tick
) -> ProvenBackup:
    """Each action's U_a y is compared with w and y on every cell. With `evaluates`, only where the policy takes it."""
    view = View()
    compared = [w, y][: 1 + endless]
    lows: list[Rational | float] = [math.inf] * len(compared)
    highs: list[Rational | float] = [-math.inf] * len(compared)
    if not {leaf[-1] for leaf in policy.leaves} <= set(range(len(program.actions))):
        raise InvalidCertificate("its policy takes an action that the model does not have")
    for number, action in enumerate(program.actions):
        if isinstance(action, ActionTerms):
            cells = _backed_up(program, action, y, view)
        else:
            cells = view.pieces(action(y), program.domain)
        for cell, row in cells:
            for part, choice in view.pieces(policy, cell):
                taken = choice[-1] == number
                if row is None and taken:
                    raise InvalidCertificate("its policy takes an action where that is not allowed")
                for n, function in enumerate(compared if row is not None and (taken or not evaluates) else []):
                    for piece, own in view.pieces(function, part):
                        low, high = extremes(piece, minus(row, own))
                        lows[n] = min(low, lows[n])
                        highs[n] = max(high, highs[n]) if taken else highs[n]
            tick(1)
    value, *residual = map(Interval._make, zip(lows, highs, strict=True))
    shifts = all(isinstance(a, ActionTerms) and not any(o.ends for o in a.outcomes) for a in program.actions)
    return ProvenBackup(value, residual[0] if endless else None, lookup_error(program.domain, w), shifts)


def _backed_up(program: ExactProgram, action: ActionTerms, y: Stored, view: View) -> CellValues:
    """The pieces of U_a y, with None for the row where the action is not allowed."""
    size = len(program.domain.vertices[0])
    means = {}
    for outcome in action.outcomes:
        if outcome.uniform is not None and outcome.uniform not in means:
            if (region := within(program.domain, outcome.uniform)) is None:
                raise InvalidCertificate("the model draws a next state from outside its domain")
            means[outcome.uniform] = mean(region, view.pieces(y, region))

    def add_outcome(cell: Cell, total: Row, pair: tuple[OutcomeTerms, tuple[Row, ...]]) -> CellValues:
        outcome, matrix = pair
        if outcome.uniform is not None:
            return iter([(cell, plus(total, times(program.discount * means[outcome.uniform], matrix[-1])))])
        return ((part, plus(total, times(program.discount, row))) for part, row in view.after(matrix).pieces(y, cell))

    going = [outcome for outcome in action.outcomes if not outcome.ends]
    terms = [action.cost, *(term for outcome in going for term in (*outcome.joint, outcome.probability))]
    chances_to_end = [outcome.probability for outcome in action.outcomes if outcome.ends]
    for region, allowed in view.pieces(action.allowed, program.domain):
        if not allowed[-1]:
            yield region, None
            continue
        for cell, (cost, *rows) in view.together(terms + chances_to_end, region):
            matrices = [tuple(rows[first : first + size]) for first in range(0, len(going) * size, size)]
            _check_outcomes(program, cell, matrices, rows[len(going) * size :])
            possible = [pair for pair in zip(going, matrices, strict=True) if any(pair[1][-1])]
            yield from in_turn(cell, cost, possible, add_outcome)


def _check_outcomes(
    program: ExactProgram, cell: Cell, matrices: list[tuple[Row, ...]], chances_to_end: list[Row]
) -> None:
    """The bounds rest on the outcomes being a distribution over the domain and the end."""
    for vertex in cell.vertices:
        images = [tuple(dot(row, vertex) for row in matrix) for matrix in matrices]
        inside = all(image[-1] >= 0 and all(dot(row, image) <= 0 for row, _ in program.walls) for image in images)
        ends = [dot(row, vertex) for row in chances_to_end]
        if not inside or min(ends, default=0) < 0 or sum(ends) + sum(image[-1] for image in images) != vertex[-1]:
            raise InvalidCertificate("the model's outcomes are not a distribution over its domain")


def lookup_error(domain: Cell, w: Stored) -> Rational:
    """A look-up finds the cell of a state very near the given one, and evaluates its function in floating point."""
    moves = []
    for axis in range(len(domain.vertices[0]) - 1):
        places = [Rational(vertex[axis], vertex[-1]) for vertex in domain.vertices]
        moves.append(2 * max(_ON_BOUNDARY * (max(places) - min(places)), _NARROW * max(map(abs, places))))
    corner = domain.vertices[0]
    return max(
        dot(tuple(map(abs, leaf)), tuple(moves)) + _ON_BOUNDARY * abs(dot(leaf, corner)) / corner[-1]
        for leaf in w.leaves
    )

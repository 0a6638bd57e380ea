"""The cost of any policy of a POMDP from the start, on both sides, by following its histories forward.

Histories are kept in *bundles*. A bundle has a node of the policy's memory, the discounted chance of each state, and a
box that holds some multiple of the exact belief of each of its histories. Bayes' rule without its division has no
negative coefficient, so it takes the corners of a box to those of the next. While the policy takes one action all over
a box, the bundle's cost is linear in its chances. Any other bundle is *cut off*: it is charged the least and the most
that any policy could cost. So a belief within rounding of a threshold widens the bounds, and cannot make them false.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, owners
from pldp.checker.baselines import PolicyStep, Sides
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.envelopes import lookup_rounding
from pldp.checker.outward import moved, rounding_share
from pldp.checker.stored import StoredBaseline, StoredVectors, WrittenRule
from pldp.expressions.rationals import Row
from pldp.expressions.terms import Affine, Choice, Least, Product, Sum, Term, action_of

_TINY = 1e-100
"""Against underflow, a box's positive entries are at least this."""
_FAINT = 1e-60
"""The same for the factors of its upper corner."""
_DEEPEST = 100_000
_NUMBERS_AT_ONCE = 2_000_000


class Bundles(NamedTuple):
    states: Ints  # ascending; the columns of the last three
    nodes: Ints
    chances: Floats
    low: Floats
    high: Floats

    def only(self, rows: Array) -> "Bundles":
        return Bundles._make([self.states, *(part[rows] for part in self[1:])])


Prover = Callable[[Bundles, Floats], Ints]
"""Given what cutting each bundle off would add to the gap: a label for each, or −1 to cut it off. Alike are joined."""


def unrolled(
    steps: Sequence[PolicyStep],
    policy: StoredBaseline,
    start: Floats,
    ranges: Sequence[Sides],
    prover: Prover,
    tick: Tick,
) -> tuple[float, float]:
    """The bounds hold for every belief within rounding of `start`. A single range means that there is no horizon."""
    endless = len(ranges) == 1
    states = np.flatnonzero(start)
    near = 2 * lookup_rounding(len(start))
    belief = start[None, states]
    bundles = Bundles(states, np.zeros(1, np.int64), belief, *_box(belief, belief, near))
    totals = np.zeros(2)
    error = 0.0
    relative_error = 2 * near  # `relative_error` is the relative error of the chances.

    def charge(chances: Floats, *sides: Floats) -> None:
        nonlocal totals, error
        mass = chances.sum(axis=0)
        values = np.array(sides)[:, bundles.states]
        totals = totals + values @ mass
        error += (2 * relative_error + rounding_share(sum(chances.shape))) * (
            np.abs(values) @ mass
        ).max() + rounding_share(0) * abs(totals).max()
        error += 1e-280 * np.abs(values).max(initial=1.0)

    last = _DEEPEST if endless else len(steps)
    for t in range(last + 1):
        least, most = ranges[0 if endless else t]
        if t == last:
            charge(bundles.chances, least, most)
            break
        step = steps[0 if endless else t]
        actions = _decided(policy, t, bundles, steps[0].process.actions, tick)
        charge(bundles.chances[actions < 0], least, most)
        bundles = bundles.only(actions >= 0)
        actions = actions[actions >= 0]
        if not len(actions):
            break
        for action in np.unique(actions).tolist():
            charge(bundles.chances[actions == action], *[step.process.costs[action]] * 2)
        share = step.process.relative_error + rounding_share(
            len(bundles.states) + 4 + (step.origins is not None) * step.process.width
        )
        bundles = _following(step, policy.links, bundles, actions, share)
        relative_error = relative_error + share
        tick(bundles.chances.size)
        least, most = ranges[0 if endless else t + 1]
        labels = prover(bundles, bundles.chances @ (most - least)[bundles.states])
        charge(bundles.chances[labels < 0], least, most)
        if (labels < 0).all():
            break
        relative_error += rounding_share(len(labels))
        bundles = _joined(bundles, labels)
    if not (relative_error < 0.1 and np.isfinite([*totals, error]).all()):
        raise InvalidCertificate("its numbers are too large to be checked")
    return float(totals[0] - 2 * error), float(totals[1] + 2 * error)


def _box(low: Floats, high: Floats, share: float) -> Sides:
    """Rescaled, and widened by a share."""
    scale = 2 / (low.sum(axis=1) + high.sum(axis=1))[:, None]
    share = share + rounding_share(2)
    low = np.where(low > _TINY**2, low * scale * (1 - share), 0.0)
    return low * (low > _TINY), np.maximum(high * scale * (1 + share), _TINY * (high > 0))


def _following(step: PolicyStep, links: Ints, bundles: Bundles, actions: Ints, share: float) -> Bundles:
    moves = {action: step.moves(action)[bundles.states] for action in np.unique(actions).tolist()}
    arrivals = np.unique(np.concatenate([matrix.indices for matrix in moves.values()]))
    parts = []
    states = arrivals if step.origins is None else np.unique(step.origins[arrivals])
    for action, matrix in moves.items():
        some = bundles.only(actions == action)
        matrix = matrix[:, arrivals]
        observations = step.observation_rows(action)[arrivals]
        heard = np.unique(observations.indices)
        observations = observations[:, heard].toarray().T
        raised = matrix.copy()
        raised.data = np.maximum(raised.data, _FAINT)
        upper = np.maximum(observations, _FAINT * (observations > 0))
        chances = some.chances @ matrix
        low = some.low @ matrix
        high = some.high @ raised
        row, z = np.nonzero(high @ upper.T)
        chances = chances[row] * observations[z]
        low = low[row] * observations[z]
        high = high[row] * upper[z]
        if step.origins is not None:  # The copies of a state have one future, and the policy sees only their sum.
            chances, low, high = (part @ (step.origins[arrivals, None] == states) for part in (chances, low, high))
        parts.append((links[some.nodes[row], heard[z]], chances, *_box(low, high, share)))
    return Bundles(states.astype(np.int64), *map(np.concatenate, zip(*parts, strict=True)))


def _joined(bundles: Bundles, labels: Ints) -> Bundles:
    kept = np.flatnonzero(labels >= 0)
    order = kept[np.lexsort((bundles.nodes[kept], labels[kept]))]
    each = bundles.only(order)
    first = np.flatnonzero((np.diff(labels[order], prepend=-1) != 0) | (np.diff(each.nodes, prepend=-1) != 0))
    high = np.maximum.reduceat(each.high, first)
    held = high.any(axis=0)
    chances = np.add.reduceat(each.chances, first)
    low = np.minimum.reduceat(each.low, first)
    return Bundles(each.states[held], each.nodes[first], chances[:, held], low[:, held], high[:, held])


def _decided(policy: StoredBaseline, step: int, bundles: Bundles, count: int, tick: Tick) -> Ints:
    """The action that is taken throughout each box, or −1."""
    actions = possible(policy, step, bundles, count, tick)
    return np.where(actions.sum(axis=1) == 1, actions.argmax(axis=1), -1)


def possible(policy: StoredBaseline, step: int, bundles: Bundles, count: int, tick: Tick) -> Array:
    """[bundles, actions] those that may be taken somewhere in each box."""
    fixed = policy.fixed(step)[bundles.nodes]
    actions: Array = fixed[:, None] == np.arange(count)
    for node in np.unique(bundles.nodes[fixed < 0]).tolist():
        rule = policy.rule(step, node)
        rows = bundles.nodes == node
        some = bundles.only(rows)
        if isinstance(rule, WrittenRule):
            actions[rows] = _Ranges(rule.places, some).actions(rule.term, count)
        else:
            actions[rows] = _best(rule, some, count, tick)
    if (allowed := policy.allowed_at(step)) is not None:  # The policy replaces an action that this rules out.
        ruled_out = (bundles.high > 0) @ ~allowed[:, bundles.states].T
        actions[(actions & ruled_out).any(axis=1)] = True
    return actions


def actions_near(policy: StoredBaseline, step: int, states: Ints, chances: Floats, count: int) -> set[int]:
    """Those that node 0 may take at the beliefs within rounding of this one."""
    box = _box(chances[None], chances[None], 4 * lookup_rounding(int(states.max()) + len(states)))
    bundles = Bundles(states, np.zeros(1, np.int64), chances[None], *box)
    return set(np.flatnonzero(possible(policy, step, bundles, count, lambda _: None)).tolist())


def possible_actions(rule: WrittenRule, states: Ints, all_possible: bool) -> set[int]:
    """Those that a formula may take at beliefs on these states. With `all_possible`, each has some probability."""
    high = np.ones((1, len(states)))
    ranges = _Ranges(rule.places, Bundles(states, np.zeros(1, np.int64), high, high * _TINY**1.5 * all_possible, high))

    def within(term: Term) -> set[int]:
        if not isinstance(term, Choice):
            return {action_of(term)}
        holds, fails = ranges.tested(term)
        return (set() if fails else within(term.yes)) | (set() if holds else within(term.no))

    return within(rule.term)


class _Ranges:
    """The least and the most that a rule's terms can be in each box."""

    def __init__(self, places: Ints, bundles: Bundles) -> None:
        self._places = places
        self._bundles = bundles
        self.of = functools.cache(self._new)

    def actions(self, term: Term, count: int) -> Array:
        if not isinstance(term, Choice):
            return np.asarray(np.arange(count)[None] == action_of(term))
        holds, fails = self.tested(term)
        return (self.actions(term.yes, count) & ~fails[:, None]) | (self.actions(term.no, count) & ~holds[:, None])

    def tested(self, choice: Choice) -> tuple[Array, Array]:
        low, high = np.array([self.of(test) for test in choice.tests]).transpose(1, 0, 2)
        return (low > 0).all(axis=0), (high <= 0).any(axis=0)

    def _new(self, term: Term) -> Floats:
        outward = np.array([[-1.0], [1.0]])
        match term:
            case Affine(row):
                return self._affine(row)
            case Sum(parts):
                each = np.array([self.of(part) for part in parts])
                return np.asarray(each.sum(axis=0) + outward * rounding_share(len(parts)) * np.abs(each).sum(axis=0))
            case Least(parts):
                return np.asarray(np.min([self.of(part) for part in parts], axis=0))
            case Product(left, right):
                a = self.of(left)
                b = self.of(right)
                corners = (a[:, None] * b).reshape(4, -1)
                result = np.array([corners.min(axis=0), corners.max(axis=0)])
                return np.asarray(
                    result + outward * (rounding_share(0) * np.abs(result) + _TINY * (a.any(0) & b.any(0)))
                )
            case Choice(_, yes, no):
                holds, fails = self.tested(term)
                a = self.of(yes)
                b = self.of(no)
                return np.where(holds, a, np.where(fails, b, [np.minimum(a[0], b[0]), np.maximum(a[1], b[1])]))
        raise InvalidCertificate("its rule is of a kind that cannot be checked")

    def _affine(self, row: Row) -> Floats:
        """The probabilities sum to 1, so the constant is added to each coefficient, and the box's scale divided out."""
        states, _, _, low, high = self._bundles
        named = dict(zip(self._places.tolist(), row, strict=False))
        exact = [named.get(state, 0) + row[-1] for state in states.tolist()]
        if any(0 < abs(entry) < _TINY for entry in exact):
            raise InvalidCertificate("its rule has a number that is too small to be checked")
        weights = np.array(exact, dtype=np.float64)
        share = rounding_share(len(states) + 4)
        result = []
        least, most = low.sum(axis=1), high.sum(axis=1)
        for signed in (-weights, weights):
            top = high @ np.maximum(signed, 0) * (1 + share) + low @ np.minimum(signed, 0) * (1 - share)
            with np.errstate(divide="ignore"):
                result.append(
                    np.minimum(moved(top / np.where(top > 0, least, most), share), moved(signed.max(), share))
                )
        return np.array([-result[0], result[1]])


def _best(plans: StoredVectors, bundles: Bundles, choices: int, tick: Tick) -> Array:
    """The actions of the plans that no one plan beats throughout a box, by more than a look-up can err."""
    if plans.values.max() > plans.outside:  # A look-up passes over the blocks that a belief does not touch.
        raise InvalidCertificate("a plan has a value above the one that stands for the worst")
    states = bundles.states
    columns = []
    chosen = []
    for block in np.unique(owners(plans.member_start)[np.isin(plans.members, states)]).tolist():
        members, numbers, matrix = plans.block(block)
        if len(np.unique(members)) < len(members):
            raise InvalidCertificate("a block of its plans lists a state twice")
        held = np.isin(members, states)
        columns.append(np.full((len(states), matrix.shape[1]), plans.outside))
        columns[-1][np.searchsorted(states, members[held])] = matrix[held]
        chosen.append(plans.actions[numbers])
    if len(plans.member_start) > 2 or len(plans.members) < plans.states:
        columns = [*columns, np.full((len(states), 1), plans.outside)]
        chosen = [*chosen, np.full(1, -1)]
    vectors = np.hstack(columns)
    actions = np.concatenate(chosen)
    count = len(bundles.nodes)
    vectors[np.isin(states, plans.idle)] = 0.0
    absent = np.isinf(vectors)  # Such a plan cannot win where the state may be possible, nor rival where it surely is.
    vectors[absent] = np.broadcast_to(vectors.min(axis=1, keepdims=True), absent.shape)[absent]
    vectors[np.isinf(vectors)] = 0.0
    least_entry = vectors.min(axis=1, keepdims=True)
    share = 3 * lookup_rounding(plans.states)
    uncertainty = share * (np.abs(vectors) + np.abs(least_entry))
    upper = vectors - least_entry + uncertainty
    lower = np.maximum(vectors - least_entry - uncertainty, 0.0)
    common = bundles.high @ np.abs(least_entry[:, 0]) * 3 * share + _TINY  # For the doubt that `lower` leaves out.
    result = []
    taken, place = np.unique(actions, return_inverse=True)
    by_action = [np.flatnonzero(place == n) for n in range(len(taken))]
    for rows in np.array_split(np.arange(count), min(count * len(actions) // _NUMBERS_AT_ONCE + 1, count)):
        most, least = bundles.high[rows] @ upper, bundles.low[rows] @ lower
        if absent.any():
            most[bundles.high[rows] @ absent > 0] = least[bundles.low[rows] @ absent > 0] = np.inf
        contends = ~(most.min(axis=1, keepdims=True) + common[rows, None] < least)
        result.append(np.column_stack([contends[:, plans].any(axis=1) for plans in by_action]))
        tick(most.size * (len(states) + 50) // 1000)
    found = np.zeros(
        (count, choices + 1), dtype=bool
    )  # The last column is for having no plan, when anything may be done.
    found[:, taken] = np.concatenate(result)
    if len(columns) == 1:  # Where every plan is exactly 0, a look-up has nothing to round, and takes the first.
        found[~((bundles.high > 0) & vectors.any(axis=1)).any(axis=1)] = np.arange(choices + 1) == actions[0]
    return np.asarray(found[:, :-1] | found[:, -1:])

"""The policy's side of a search: each plan's vector is no less than its action followed by the plans that it links to.

A plan has values only on its block's states, and `outside` on the others. The policy takes the action of the best plan
at a belief, and afterwards does no worse than the linked plan would, so the links need not be right, only good.
"""

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, offsets, owners
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.envelopes import lookup_rounding
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, rounding_share
from pldp.checker.stored import StoredVectors
from pldp.expressions.rationals import Rational

_NUMBERS_AT_ONCE = 2_000_000
_WIDTH = 1 << 31
"""More than there are observations."""


class _Index:
    """Where a set of plans has each plan's value in each state."""

    def __init__(self, plans: StoredVectors) -> None:
        self.plans = plans
        self.block = owners(plans.plan_start)
        self.sizes = np.diff(plans.member_start)
        self.counts = np.diff(plans.plan_start)
        self._first = offsets(self.sizes * self.counts)
        names = owners(plans.member_start) * plans.states + plans.members
        self._order = np.argsort(names)
        self._names = names[self._order]
        if (np.diff(self._names) == 0).any():
            raise InvalidCertificate("a block of its plans lists a state twice")
        # A state in which all of a block's plans are 0, as an end is, adds no rounding to a look-up.
        terms = max(int(plans.block(block)[2].any(axis=1).sum()) for block in range(len(self.sizes)))
        self._inside = lookup_rounding(terms)
        self._outside = lookup_rounding(plans.states)

    def outside(self, side: int) -> float:
        return moved(self.plans.outside, side * self._outside) if self.plans.outside < np.inf else np.inf

    def values(self, plan: Ints, state: Ints, side: int) -> Floats:
        """Moved up or down by what a look-up can err."""
        block = self.block[plan]
        plans = self.plans
        place = _found(self._names, block * plans.states + state)
        row = np.where(place >= 0, self._order[place] - plans.member_start[block], 0)
        stored = plans.values[self._first[block] + row * self.counts[block] + plan - plans.plan_start[block]]
        return np.where(place >= 0, moved(stored, side * self._inside), self.outside(side))


def _found(ordered: Ints, wanted: Ints) -> Ints:
    """The place of each in a sorted array, or −1."""
    place = np.searchsorted(ordered, wanted)
    return np.where(ordered.take(place, mode="clip") == wanted, place, -1) if len(ordered) else place - 1


def shortfall(process: Process, plans: StoredVectors, later: StoredVectors, tick: Tick) -> Rational:
    """A bound on U_δ later − plans. The plans' blocks must lie in the process's part of the model."""
    own = _Index(plans)
    following = _Index(later)
    if later.values.max() > later.outside:  # A look-up passes over the blocks that a belief does not touch.
        raise InvalidCertificate("a plan has a value above the one that stands for the worst")
    names = owners(plans.link_start) * _WIDTH + plans.link_observation
    order = np.argsort(names, kind="stable")
    ceiling = following.outside(1)
    names = names[order]
    targets = np.append(np.minimum(plans.link_target[order], len(later.actions) - 1), 0)
    worst = -np.inf
    groups = own.block * process.actions + plans.actions
    by_group = np.argsort(groups, kind="stable")
    for group in np.split(by_group, np.flatnonzero(np.diff(groups[by_group])) + 1):
        block = own.block[group[0]]
        action = plans.actions[group[0]]
        members = plans.members[plans.member_start[block] : plans.member_start[block + 1]]
        if ((inside := _found(process.part, members)) < 0).any():
            raise InvalidCertificate("a plan has a value in a state that was not to be checked")
        moves = process.moves(action, inside)
        arrivals, columns = np.unique(moves.indices, return_inverse=True)
        moves = sparse.csr_array((moves.data, columns, moves.indptr), (len(members), len(arrivals)))
        observations = process.observation_rows(action, arrivals)
        share = process.relative_error + rounding_share(longest(moves) + longest(observations) + 2)
        costs = moved(process.costs[action, inside], share) + UNDERFLOW
        state = process.part[arrivals][owners(observations.indptr)]
        for part in np.array_split(
            group, min(len(group) * (observations.nnz + len(members)) // _NUMBERS_AT_ONCE + 1, len(group))
        ):
            link = _found(names, part[:, None] * _WIDTH + process.heard[observations.indices])
            ahead = moved(np.where(link >= 0, following.values(targets[link], state, 1), ceiling), share)
            totals = (
                costs + (moves @ np.add.reduceat(ahead * observations.data, observations.indptr[:-1], axis=1).T).T
                if len(arrivals)
                else costs + np.zeros((len(part), 1))
            )
            worst = max(worst, float(exact((totals - own.values(part[:, None], members, -1)).max())))
            tick(totals.size)
    result = exact(moved(worst, rounding_share(0))) + exact(process.level)
    if (own.sizes < plans.states).any() and plans.outside < np.inf:
        result = max(
            result, exact(process.cost_range[1]) + exact(process.discount) * exact(ceiling) - exact(own.outside(-1))
        )
    return result

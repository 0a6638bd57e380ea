"""A POMDP's cost function and policy as a solution holds them: vectors, grouped in blocks of states."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, ints, offsets, owners
from pldp.base.jit import kernel
from pldp.base.scans import lowest


@dataclass(frozen=True, eq=False)
class Plans:
    """The cost at a belief is the least of the plans' costs there, and the policy takes that plan's action.

    A plan's vector is stored only on the states of its block. On every other state it equals `outside`,
    which is no less than any policy can cost, and may be infinite.
    """

    states: int
    member_start: Ints  # [B+1] block b has the states members[member_start[b] : member_start[b+1]]
    members: Ints
    plan_start: Ints  # [B+1] block b has the plans plan_start[b] to plan_start[b+1] − 1
    values: Floats  # each block's matrix [its states, its plans], flattened, end to end
    outside: float
    actions: Ints  # [N]
    link_start: Ints  # [N+1] after link_observation[k], a plan goes on with plan link_target[k]
    link_observation: Ints
    link_target: Ints

    @staticmethod
    def of(vectors: Floats, actions: Ints | None = None, links: Ints | None = None) -> "Plans":
        """Vectors on all states, as one block. Terminal values have no actions and no links."""
        (count, states), width = vectors.shape, 0 if links is None else links.shape[1]
        return Plans(
            states=states,
            member_start=ints([0, states]),
            members=ints(np.arange(states)),
            plan_start=ints([0, count]),
            values=vectors.T.flatten(),
            outside=float(vectors.max()),
            actions=np.zeros(count, dtype=np.int64) if actions is None else actions,
            link_start=ints(np.arange(count + 1) * width),
            link_observation=ints(np.arange(count * width) % max(width, 1)),
            link_target=ints([]) if links is None else links.ravel(),
        )

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + 2 * self.link_target.nbytes

    @cached_property
    def value_start(self) -> Ints:
        return offsets(np.diff(self.member_start) * np.diff(self.plan_start))

    def block(self, b: int) -> tuple[Ints, slice, Floats]:
        """A block's states, its plans, and its matrix."""
        members = self.members[self.member_start[b] : self.member_start[b + 1]]
        plans = slice(int(self.plan_start[b]), int(self.plan_start[b + 1]))
        values = self.values[self.value_start[b] : self.value_start[b + 1]]
        return members, plans, values.reshape(len(members), plans.stop - plans.start)

    def in_full(self) -> Iterator[tuple[int, Floats]]:
        """Each plan's action, and its vector on all states."""
        for b in range(len(self.member_start) - 1):
            members, plans, matrix = self.block(b)
            for action, values in zip(self.actions[plans], matrix.T, strict=True):
                vector = np.full(self.states, self.outside)
                vector[members] = values
                yield int(action), vector

    def dense(self) -> Floats:
        return np.array([vector for _, vector in self.in_full()])

    def links(self, observations: int) -> Ints:
        """[N, Z]. A link that is missing goes to plan 0."""
        result = np.zeros((len(self), observations), dtype=np.int64)
        result[owners(self.link_start), self.link_observation] = self.link_target
        return result

    @cached_property
    def places(self) -> tuple[Ints, Ints, Ints]:
        """For each state, its positions in `members`; and the block of each position."""
        starts = offsets(np.bincount(self.members, minlength=self.states))
        return starts, ints(np.argsort(self.members, kind="stable")), owners(self.member_start)

    def best(self, beliefs: Floats | Sparse) -> tuple[Ints, Floats]:
        """The lowest plan at each row, and its cost. Rows need not sum to 1."""
        starts = self.member_start, self.plan_start, self.value_start
        return _best(*Rows.of(beliefs), *self.places, *starts, self.values, self.outside)

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        return self.best(beliefs)[1]

    def choose(self, beliefs: Floats | Sparse) -> Ints:
        return self.actions[self.best(beliefs)[0]]


@kernel
def _best(
    row_start: Ints,
    state: Array,
    weight: Floats,
    place_start: Ints,
    places: Ints,
    block_at: Ints,
    member_start: Ints,
    plan_start: Ints,
    value_start: Ints,
    values: Floats,
    outside: float,
) -> tuple[Ints, Floats]:
    rows, blocks = len(row_start) - 1, len(member_start) - 1
    plan, cost = np.zeros(rows, np.int64), np.empty(rows)
    local, scores = np.zeros(len(block_at)), np.empty(plan_start[blocks])
    seen, touched = np.full(blocks, -1, np.int64), np.empty(blocks, np.int64)
    for row in range(rows):
        count, total = 0, 0.0
        for k in range(row_start[row], row_start[row + 1]):
            total += weight[k]
            for p in range(place_start[state[k]], place_start[state[k] + 1]):
                b = block_at[places[p]]
                local[places[p]] += weight[k]
                if seen[b] != row:
                    seen[b], touched[count] = row, b
                    count += 1
        cost[row] = least_elsewhere = np.inf
        for n in range(count):
            b = touched[n]
            belief, width = local[member_start[b] : member_start[b + 1]], plan_start[b + 1] - plan_start[b]
            matrix = values[value_start[b] : value_start[b + 1]].reshape((len(belief), width))
            j, elsewhere = lowest(matrix, width, belief, scores), total
            for s in range(len(belief)):
                elsewhere -= belief[s]
                belief[s] = 0.0
            if elsewhere < total / 2:  # The difference may be all rounding, and `outside` may be huge.
                elsewhere = 0.0
                for k in range(row_start[row], row_start[row + 1]):
                    held = False
                    for p in range(place_start[state[k]], place_start[state[k] + 1]):
                        held |= block_at[places[p]] == b
                    elsewhere += 0.0 if held else weight[k]
            found = scores[j] + elsewhere * outside if elsewhere else scores[j]
            if width and (found < cost[row] or (cost[row] == np.inf and elsewhere < least_elsewhere)):
                plan[row], cost[row], least_elsewhere = plan_start[b] + j, found, elsewhere
        if cost[row] == np.inf:
            cost[row] = total * outside
    return plan, cost

"""A POMDP's cost function and policy as a solution holds them: vectors, grouped in blocks of states."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, ints, offsets, owners
from pldp.base.jit import kernel
from pldp.numerics.scans import lowest
from pldp.values.protocols import ValueFunction

TIE = 1e-10
"""The usual `tie`, as a share of a typical entry of the vectors. Rounding stays far below it for many steps."""
_SAMPLE = 10_000


@dataclass(frozen=True, eq=False)
class AlphaVectors(ValueFunction):
    """The cost at a belief is the least of the plans' costs there, and the policy takes that plan's action.

    A plan's vector is stored only on the states of its block. On every other state but the `idle` ones it equals
    `outside`, which is no less than any policy can cost, and may be infinite.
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
    tie: float = 0.0  # the policy may take a plan that costs up to so much more than the least: see `ranked`
    idle: Ints = field(default_factory=lambda: ints([]))  # states in which every plan is 0, whatever its block

    @staticmethod
    def of(vectors: Floats, actions: Ints | None = None, links: Ints | None = None) -> "AlphaVectors":
        """Vectors on all states, as one block. Terminal values have no actions and no links."""
        count, states = vectors.shape
        width = 0 if links is None else links.shape[1]
        return AlphaVectors(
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

    @property
    def is_zero(self) -> bool:
        return not self.values.any()

    def typical_size(self, start: Floats) -> float:
        """Of an entry: the median, so that penalties do not count, or that of the best plan at the start if more."""
        sizes = np.abs(self.values[:: len(self.values) // _SAMPLE + 1])
        plan = int(self.best(start[None])[0][0])
        members, plans, matrix = self._block_with(plan)
        at_start = float(start[members] @ np.abs(matrix[:, plan - plans.start]))
        return max(float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0, at_start)

    @cached_property
    def value_start(self) -> Ints:
        return offsets(np.diff(self.member_start) * np.diff(self.plan_start))

    def block(self, b: int) -> tuple[Ints, slice, Floats]:
        """A block's states, its plans, and its matrix."""
        members = self.members[self.member_start[b] : self.member_start[b + 1]]
        plans = slice(int(self.plan_start[b]), int(self.plan_start[b + 1]))
        values = self.values[self.value_start[b] : self.value_start[b + 1]]
        return members, plans, values.reshape(len(members), plans.stop - plans.start)

    def _block_with(self, plan: int) -> tuple[Ints, slice, Floats]:
        return self.block(int(np.searchsorted(self.plan_start, plan, side="right")) - 1)

    def in_full(self) -> Iterator[tuple[int, Floats]]:
        """Each plan's action, and its vector on all states."""
        for b in range(len(self.member_start) - 1):
            members, plans, matrix = self.block(b)
            for action, values in zip(self.actions[plans], matrix.T, strict=True):
                vector = np.full(self.states, self.outside)
                vector[members] = values
                vector[self.idle] = 0.0
                yield int(action), vector

    def finite(self) -> "AlphaVectors":
        """For other tools and for pictures: an infinite value becomes one that loses wherever its state is likely."""
        return self if self.outside < np.inf else replace(self, outside=1e15 * (1 + float(np.abs(self.values).max())))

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

    @cached_property
    def _is_live(self) -> Array:
        result = np.ones(self.states, dtype=bool)
        result[self.idle] = False
        return result

    def best(self, beliefs: Floats | Sparse) -> tuple[Ints, Floats]:
        """The lowest plan at each row, and its cost. Rows need not sum to 1."""
        starts = self.member_start, self.plan_start, self.value_start
        rows = Rows.of(beliefs)
        if len(self.idle):
            rows = rows._replace(value=rows.value * self._is_live[rows.column])
        return _best(*rows, *self.places, *starts, self.values, self.outside)

    def cost_of(self, plan: int, belief: Floats) -> float:
        members, plans, matrix = self._block_with(plan)
        elsewhere = float(np.delete(belief, np.append(members, self.idle)).sum())
        return float(belief[members] @ matrix[:, plan - plans.start]) + (elsewhere * self.outside if elsewhere else 0.0)

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        return self.best(beliefs)[1]

    def choose(self, beliefs: Floats | Sparse) -> Ints:
        return self.actions[self.ranked.best(beliefs)[0]]

    @cached_property
    def ranked(self) -> "AlphaVectors":
        """The plans as the policy compares them, with handicaps from 0 for the first action to `tie` for the last.

        So a tie goes to the first action, however the belief was rounded. There is no handicap in a state where all of
        a block's plans are 0, since an end must not sway the choice.
        """
        used, rank = np.unique(self.actions, return_inverse=True)
        if not self.tie or len(used) == 1:
            return self
        handicaps = self.tie * (rank / (len(used) - 1))
        values = []
        for b in range(len(self.member_start) - 1):
            _, plans, matrix = self.block(b)
            values.append((matrix + np.outer(matrix.any(axis=1), handicaps[plans])).ravel())
        return replace(self, values=np.concatenate(values), outside=self.outside + self.tie, tie=0.0)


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
    rows = len(row_start) - 1
    blocks = len(member_start) - 1
    plan = np.zeros(rows, np.int64)
    cost = np.empty(rows)
    local = np.zeros(len(block_at))
    scores = np.empty(plan_start[blocks])
    seen = np.full(blocks, -1, np.int64)
    touched = np.empty(blocks, np.int64)
    for row in range(rows):
        count = 0
        total = 0.0
        for k in range(row_start[row], row_start[row + 1]):
            total += weight[k]
            for p in range(place_start[state[k]], place_start[state[k] + 1]):
                b = block_at[places[p]]
                local[places[p]] += weight[k]
                if seen[b] != row:
                    seen[b] = row
                    touched[count] = b
                    count += 1
        cost[row] = least_elsewhere = np.inf
        for n in range(count):
            b = touched[n]
            belief = local[member_start[b] : member_start[b + 1]]
            width = plan_start[b + 1] - plan_start[b]
            matrix = values[value_start[b] : value_start[b + 1]].reshape((len(belief), width))
            j = lowest(matrix, width, belief, scores)
            elsewhere = total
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
                plan[row] = plan_start[b] + j
                cost[row] = found
                least_elsewhere = elsewhere
        if cost[row] == np.inf:
            cost[row] = total * outside if total else 0.0
    return plan, cost

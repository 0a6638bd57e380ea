"""Actions that are not allowed, reduced exactly as a POMDP in which every action is.

What the agent may do depends only on the belief's *support*, the states that it leaves possible, and the next support
depends only on this one, the action and the observation. An action is *safe* at a support if it is allowed in all its
states and cannot lead to a support with no safe action, which is a *dead end*.

The reduced model has a copy of each state for each support that holds it. Where an action is not safe, it does what
the first safe one does, at a surcharge. So it is never worth taking, and no value contains a penalty.

Most supports need no copies. If all the states of a block allow the same actions, now and after any history, the block
is *settled*: it stands for every support within it, and its states stand for themselves.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Ints, ints, offsets, owners, runs
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import Pattern, patterns_of, settled_blocks, stuck
from pldp.models.pomdp.tables import idle_among
from pldp.models.problem import POMDPProblem

MOST_COPIES = 2_000_000
_MOST_SUPPORTS = 50_000
_BYTES_OF_AN_EDGE = 160
_BYTES_OF_A_COPY = 32
DEAD = -1
"""In place of an action, at a dead end."""


class TooManySupports(ModelError):
    """A caller may try again with fewer."""


class Supports(NamedTuple):
    """Over M copies, of which the first S are the states themselves. Steps that are alike here are of one *kind*."""

    origins: Ints  # [M] the state of each copy
    labels: Ints  # [M] the support or the settled block that each belongs to, or −1
    idle: Array  # [M] whether nothing more can be paid from each, at the first step
    kinds: Ints  # [steps]
    allowed: Array  # [kinds, A, S] less the actions that could lead to a dead end even if the state were seen
    taken: Ints  # [kinds, labels, A] the action that each stands for, or DEAD

    def members(self) -> list[Ints]:
        """The copies of each label, in the order of their states."""
        return _by_label(self.labels)

    def faces(self, labels: Array) -> Array:
        """For each of these labels, a row that marks its states."""
        result = np.zeros((len(self.taken[0]), self.allowed.shape[2]), dtype=bool)
        result[self.labels[self.labels >= 0], self.origins[self.labels >= 0]] = True
        return result[labels]

    def same(self, other: "Supports") -> bool:
        return all(map(np.array_equal, self, other))


class SupportGraph:
    """The supports that can follow from the start, numbered after the settled blocks, and what leads to each.

    With `every`, it also has enough others for any belief to be just as free to act as one that holds it.
    """

    def __init__(self, problem: POMDPProblem, *, every: bool = False, most: int = MOST_COPIES) -> None:
        self._problem = problem
        self._most = most
        start = ints(np.flatnonzero(problem.first.start))
        self.every = every
        self.patterns, self.pattern_at = patterns_of(problem)
        states = ints(np.arange(len(problem.first.start)))
        self._block = settled_blocks(self.patterns, [start, states][: 1 + every], problem.first.rests)
        self.members = _by_label(self._block)
        """The states of each label."""
        self.blocks = self._explored = len(self.members)
        self._labels = dict[bytes, int]()
        self._copies = len(states)
        self.edges = np.zeros((0, 4), np.int64)
        """Rows of a pattern, a support, a branch and the next label."""
        self.start = self.label(start)
        if every:
            self.label(states)
        self._explore()
        self.kinds, self.taken = self._safe_actions()
        if every:
            self._add_freer_supports()
        self.resting = np.zeros(len(self.members), dtype=bool)
        """The labels at which the agent can rest for ever. Only the actions for that count as safe there."""
        if problem.first.rests is not None:
            safe = self._safe_for_ever(0, problem.first.rests)
            self.resting = ~stuck(safe.T)
            self.taken[0][1][self.resting] = stand_ins(safe[self.resting])

    def following(self, kind: int, labels: Ints, actions: Ints, observations: Array) -> Ints:
        """The next label of each support that is not settled, after an action that it allows."""
        pattern = self.patterns[self.taken[kind][0]]
        edges = self.edges
        _, source, branch, target = edges[edges[:, 0] == self.taken[kind][0]].T
        branches = len(pattern.allowed) * pattern.width
        wanted = labels * branches + actions * pattern.width + observations
        return target[np.searchsorted(source * branches + branch, wanted)]

    def label(self, members: Ints) -> int:
        """That of the settled block that holds these states, or else their own, which may be new."""
        if (block := self._block[members[0]]) >= 0 and (self._block[members] == block).all():
            return int(block)
        if (label := self._labels.setdefault(members.tobytes(), len(self.members))) == len(self.members):
            self.members.append(members)
            self._copies += len(members)
            if self._copies > self._most or len(self._labels) > _MOST_SUPPORTS:
                raise TooManySupports(
                    "what is allowed depends on hidden states, and too many sets of those can be possible together "
                    "to follow them all. Let the agent observe whatever decides it, or use a finite penalty"
                )
        return label

    def _explore(self) -> None:
        found = list[tuple[int, int, int, int]]()
        budget = current()
        while (label := self._explored) < len(self.members):
            budget.require(_BYTES_OF_AN_EDGE * (len(self.edges) + len(found)) + _BYTES_OF_A_COPY * self._copies)
            self._explored += 1
            for n, pattern in enumerate(self.patterns):
                following = pattern.following(self.members[label])
                found += [(n, label, branch, self.label(members)) for branch, members in following]
        self.edges = np.vstack([self.edges, ints(found).reshape(-1, 4)])

    def _safe_before(self, n: int, allowed: Array, live: Array) -> Array:
        """[labels, A] the actions that all its states allow, and that by pattern n lead only to live labels."""
        current().check()
        first = offsets(list(map(len, self.members)))[:-1]
        edges = self.edges
        safe = np.logical_and.reduceat(allowed[:, np.concatenate(self.members)], first, axis=1).T
        _, source, branch, _ = edges[(edges[:, 0] == n) & ~live[edges[:, 3]]].T
        safe[source, branch // self.patterns[n].width] = False
        return safe

    def _safe_for_ever(self, n: int, allowed: Array) -> Array:
        live: Array = np.ones(len(self.members), dtype=bool)
        while True:
            safe = self._safe_before(n, allowed, live)
            previous = live
            live = ~stuck(safe.T)
            if np.array_equal(live, previous):
                return safe

    def _safe_actions(self) -> tuple[list[int], list[tuple[int, Ints]]]:
        """Each step's kind, and each kind's pattern and `Supports.taken`."""
        if not self._problem.horizon:
            return [0], [(0, stand_ins(self._safe_for_ever(0, self.patterns[0].allowed)))]
        live = np.ones(len(self.members), dtype=bool)
        known = dict[tuple[int, bytes], int]()
        kinds = []
        result = list[tuple[int, Ints]]()
        for n in reversed(self.pattern_at):
            if (key := (n, live.tobytes())) not in known:
                known[key] = len(result)
                result.append((n, stand_ins(self._safe_before(n, self.patterns[n].allowed, live))))
            kinds.append(known[key])
            live = result[known[key]][1][:, 0] != DEAD
        return kinds[::-1], result

    def _add_freer_supports(self) -> None:
        """A *part* of a support is a subset that has more freedom. Each subset that has lies within one of the parts.

        It allows another action at once, or it leads into a part of the next support, or it cannot lead to a dead end.
        """
        parts = dict[int, set[int]]()
        tried = set[tuple[int, int]]()
        count = -1
        while count != len(self.members) + len(tried):
            count = len(self.members) + len(tried)
            dead = np.any([taken[:, 0] == DEAD for _, taken in self.taken], axis=0)
            for label in range(self.blocks, len(dead)):
                current().check()
                if label not in parts:
                    members = self.members[label]
                    subsets = (members[row] for pattern in self.patterns for row in pattern.allowed[:, members])
                    parts[label] = {self.label(subset) for subset in subsets if 0 < len(subset) < len(members)}
            for edge, (n, label, branch, following) in enumerate(self.edges.tolist()):
                current().check()
                for part in sorted(parts.get(following, ())) + [DEAD] * bool(following in parts and dead[following]):
                    if (edge, part) not in tried:
                        tried.add((edge, part))
                        parts[label].update(self._leading_into(self.patterns[n], label, branch, part))
            self._explore()
            self.kinds, self.taken = self._safe_actions()

    def _leading_into(self, pattern: Pattern, label: int, branch: int, part: int) -> list[int]:
        """The subset whose states a branch takes only into a part, or for DEAD nowhere, unless that gains nothing."""
        entries, source = runs(pattern.start, members := self.members[label])
        on_branch = pattern.branch[entries] == branch
        inside = np.zeros(len(self._block), dtype=bool)
        inside[self.members[part] if part != DEAD else []] = True
        kept = np.bincount(source, on_branch & ~inside[pattern.arrival[entries]], len(members)) == 0
        matters = kept.any() if part == DEAD else (on_branch & kept[source]).any()
        return [self.label(members[kept])] if matters else []

    def supports(self) -> Supports:
        """Raises ModelError if the start is a dead end."""
        own = self.members[self.blocks :]
        first = self._problem.first
        origins = np.concatenate([np.arange(len(self._block), dtype=np.int64), *own])
        labels = np.append(self._block, self.blocks + owners(offsets(list(map(len, own)))))
        seen_to_rest = first.rests is not None and first.rests[:, origins].any(axis=0)
        resting = np.where(labels < 0, seen_to_rest, self.resting[labels])
        result = Supports(
            origins=origins,
            labels=labels,
            idle=idle_among(first.transitions, first.costs)[origins] | resting,
            kinds=ints(self.kinds),
            allowed=np.array([self.patterns[n].allowed for n, _ in self.taken]),
            taken=np.array([taken for _, taken in self.taken]),
        )
        if result.taken[self.kinds[0], self.start, 0] == DEAD:
            raise ModelError(f"no action is allowed at the start: {_obstacle(first)}")
        return result


def _by_label(labels: Ints) -> list[Ints]:
    """The places of each label from 0 up."""
    return np.split(ints(np.argsort(labels, kind="stable")), offsets(np.bincount(labels + 1))[1:-1])[1:]


def stand_ins(safe: Array) -> Ints:
    """For rows that mark the safe actions: each of those stands for itself, and the others for the first."""
    first = np.where(safe.any(axis=1), safe.argmax(axis=1), DEAD)
    return ints(np.where(safe, np.arange(safe.shape[1]), first[:, None]))


def _obstacle(model: POMDPData) -> str:
    possible = np.flatnonzero(model.start)
    forbidden = np.isinf(model.costs[:, possible])
    if not forbidden.any(axis=1).all():
        return "whatever is done can lead to a belief at which nothing is allowed"
    action = quoted(model.action_names[0])
    state = quoted(model.state_names[possible[forbidden[0].argmax()]])
    return f"each is forbidden in some state that the start leaves possible, as {action} is in {state}"

"""The inverse data of the reduction over supports, which turns a solution over the copies into one over the states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, ints, offsets, owners
from pldp.base.kinds import as_kind
from pldp.reductions.forbidden.supports import DEAD, Supports
from pldp.reductions.protocol import incumbent_like
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import Bound
from pldp.values.vectors.action_mask import ActionMask
from pldp.values.vectors.alpha_vectors import AlphaVectors


class OverSupports(NamedTuple):
    """The part solves a model of `models.py`, in place of one with actions that are not
    allowed."""

    supports: Supports
    every: bool  # whether they cover every belief

    def invert(self, parts: Sequence[Result]) -> Incumbent:
        (part,) = parts
        supports = self.supports
        stages = [
            self._stage(*pair, not part.horizon) for pair in zip(part.stages, supports.kinds.tolist(), strict=True)
        ]
        previous = part.previous
        if isinstance(previous, AlphaVectors):
            previous = AlphaVectors.of(previous.dense()[:, : supports.allowed.shape[2]]) if part.horizon else None
        return replace(incumbent_like(part, self, parts), stages=stages, previous=previous)

    def _stage(self, stage: Stage, kind: int, endless: bool) -> Stage:
        supports = self.supports
        taken = self.supports.taken[kind]
        if isinstance(stage.function, CellTree):
            mask = ActionMask(faces=supports.faces(taken[:, 0] != DEAD), complete=True)
            function, policy = (replace(as_kind(tree, CellTree), exact=True) for tree in (stage.function, stage.policy))
            return replace(stage, function=function, policy=policy, mask=mask)
        vectors = as_kind(stage.function, AlphaVectors)
        if stage.lower_bound is None:
            plans = _of_envelope(vectors, supports, taken)
            return replace(stage, function=plans, policy=plans, mask=ActionMask(complete=True))
        ends = supports.idle & (endless and vectors.outside == np.inf and not stage.offset)
        plans = _of_search(vectors, supports, taken, ends)
        lower_bound = SupportBound(stage.lower_bound, supports)
        return replace(
            stage, function=plans, policy=plans, lower_bound=lower_bound, mask=ActionMask(supports.allowed[kind])
        )


def _of_envelope(plans: AlphaVectors, supports: Supports, taken: Ints) -> AlphaVectors:
    """A block for each support that is no dead end, with all the vectors."""
    vectors = plans.block(0)[2]
    members = supports.members()
    blocks = [
        (supports.origins[members[label]], vectors[members[label]], taken[label, plans.actions])
        for label in np.flatnonzero(taken[:, 0] != DEAD)
    ]
    return replace(_joined(blocks, supports, ints([0]), ints([]), ints([])), tie=plans.tie)


def _of_search(plans: AlphaVectors, supports: Supports, taken: Ints, ends: Array) -> AlphaVectors:
    """The plans keep their numbers and links, so the block of a dead end is kept too, without its states.

    With discount 1, the part's plans are 0 at all the `ends`. Here each holds those of its own support, and those also
    get a block to themselves.
    """
    is_idle = np.isin(np.arange(len(ends)), plans.idle)
    idle = [copies[is_idle[copies]] for copies in supports.members()]
    blocks = []
    for block in range(len(plans.member_start) - 1):
        members, numbers, values = plans.block(block)
        labels = supports.labels[members]
        if len(found := np.unique(labels[~ends[members]])) > 1:
            raise ValueError("a block of its plans lies across two supports")
        label = found.max(initial=-1)
        own = (labels == label) & (label >= 0) & (taken[label, 0] != DEAD)
        actions = np.maximum(taken[label, plans.actions[numbers]], 0)
        members = members[own]
        values = values if own.all() else values[own]
        if own.any() and len(more := np.setdiff1d(idle[label], members)):
            members = np.append(members, more)
            values = np.pad(values, [(0, len(more)), (0, 0)])
        blocks.append((supports.origins[members], values, actions))
    for label, copies in enumerate(supports.members()):
        if taken[label, 0] != DEAD and len(states := supports.origins[copies[ends[copies]]]):
            blocks.append((states, np.zeros((len(states), 1)), taken[label, :1]))
    return replace(
        _joined(blocks, supports, plans.link_start, plans.link_observation, plans.link_target), tie=plans.tie
    )


def _joined(
    blocks: list[tuple[Ints, Floats, Ints]], supports: Supports, link_start: Ints, *links: Ints
) -> AlphaVectors:
    """Each block is its states, its matrix and its actions. The links are those of the first plans."""
    members, values, actions = zip(*blocks, strict=True)
    plan_start = offsets(list(map(len, actions)))
    return AlphaVectors(
        states=supports.allowed.shape[2],
        member_start=offsets(list(map(len, members))),
        members=np.concatenate(members),
        plan_start=plan_start,
        values=np.concatenate([matrix.ravel() for matrix in values]),
        outside=np.inf,
        actions=np.concatenate(actions),
        link_start=np.pad(link_start, (0, plan_start[-1] + 1 - len(link_start)), "edge"),
        link_observation=links[0],
        link_target=links[1],
    )


@dataclass(frozen=True, eq=False)
class SupportBound:
    """A search's lower bound over the copies. That on the states themselves is true at any belief."""

    lower_bound: Bound
    supports: Supports

    @cached_property
    def _first_copy(self) -> dict[bytes, int]:
        origins = self.supports.origins
        states = self.supports.allowed.shape[2]
        return {origins[copies].tobytes(): copies[0] for copies in self.supports.members() if copies[0] >= states}

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        rows = sparse.csr_array(beliefs, copy=True)
        rows.eliminate_zeros()
        rows.sort_indices()
        plain = self.lower_bound.evaluate(rows)
        if not self._first_copy:
            return np.asarray(plain)
        supports = np.split(ints(rows.indices), rows.indptr[1:-1])
        row = owners(rows.indptr)
        first = ints([self._first_copy.get(support.tobytes(), -1) for support in supports])[row]
        copies = np.where(first < 0, rows.indices, first + np.arange(rows.nnz) - rows.indptr[row])
        moved = sparse.csr_array((rows.data, copies, rows.indptr), (len(plain), len(self.supports.origins)))
        return np.maximum(plain, self.lower_bound.evaluate(moved))

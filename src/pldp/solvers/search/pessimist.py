"""Looks after the plans: adds to them, takes policy steps on them, and drops those that nothing needs."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, distinct, ints, offsets, runs
from pldp.base.budget import Budget
from pldp.base.growth import with_room
from pldp.solvers.search.layout import Layout
from pldp.solvers.search.plan_store import (
    Holdings,
    PlanStore,
    Shortlist,
    Workbench,
    compact,
    evaluate_closed,
    hold_best,
    improve_at,
    reachable,
    tabulate,
)
from pldp.solvers.search.posteriors import Nodes, Posteriors

_BETWEEN_TIDYINGS = 1.3
"""Policy steps come each time the work so far has grown by this factor."""


class Automaton(NamedTuple):
    """A finite-state controller: each node has its costs, an action, and a next node for each observation."""

    vectors: Floats  # [N, S]
    actions: Ints  # [N]
    links: Ints  # [N, Z]


class Pessimist:
    def __init__(self, layout: Layout, controller: Automaton, ceiling: float | None, budget: Budget) -> None:
        """Start from a controller on all states that keeps the invariant. Without a `ceiling` there is a horizon."""
        self._layout, self._ceiling, self._budget = layout, ceiling, budget
        self._sizes, self._choices = np.diff(layout.block_start), len(layout.costs)
        size, blocks = len(controller.actions), len(self._sizes)
        block, node = np.divmod(np.arange(blocks * size, dtype=np.int64), size)
        run = block * self._choices + controller.actions[node]
        states, owner = runs(layout.block_start, block)
        values = controller.vectors[node[owner], states]
        branch, owner = runs(layout.branch_start, run)
        links = layout.branch_block[branch] * size + controller.links[node[owner], layout.branch_signal[branch]]
        link_start = offsets(np.diff(layout.branch_start)[run])
        self.store = PlanStore(
            ints([len(run)]), run, offsets(self._sizes[block]), values, link_start, links.astype(np.int32)
        )
        self.held = Holdings(ints([]), np.full(blocks, -1), ints([]))
        self._bench = Workbench(
            Posteriors.room(layout),
            np.zeros(0),
            np.zeros(layout.width, np.int64),
            np.zeros(layout.width, np.int64),
            np.zeros(len(layout.block_of)),
        )
        self._known = self._cursor = self._work = self._tidied_at = 0
        self._fineness = 0.02
        """A new plan must gain this share of the gap per period."""
        self._use(np.arange(len(run), dtype=np.int64))

    def restore_invariant(self) -> None:
        """For a controller whose costs were found without the search's margins."""
        Budget().run(evaluate_closed, self._layout, self.store, 0, np.inf, 0, self._ceiling, self._bench)
        self._use(self.shortlist.plan)

    @property
    def bytes(self) -> int:
        count = self.store.size[0]
        return int(
            8 * self.store.value_start[count]
            + 4 * self.store.link_start[count]
            + 40 * count
            + 2 * self.shortlist.values.nbytes
        )

    def tabulated(self, plans: Ints) -> Shortlist:
        block = self.store.run[plans] // self._choices
        counts = np.bincount(block, minlength=len(self._sizes))
        return tabulate(
            self._layout,
            self.store,
            offsets(counts),
            plans[np.argsort(block, kind="stable")],
            offsets(counts * self._sizes),
        )

    def _use(self, plans: Ints) -> None:
        self.shortlist, self._listed = self.tabulated(plans), int(self.store.size[0])
        self.held.newest[:] = -1
        self._bench = self._bench._replace(scores=with_room(self._bench.scores, 0, len(plans)))

    def _make_room(self, plans: int, values: int, links: int) -> None:
        store, count = self.store, int(self.store.size[0])
        run = with_room(store.run, count, count + plans)
        self.store = PlanStore(
            store.size,
            run,
            with_room(store.value_start, count + 1, len(run) + 1),
            with_room(store.values, store.value_start[count], store.value_start[count] + values),
            with_room(store.link_start, count + 1, len(run) + 1),
            with_room(store.links, store.link_start[count], store.link_start[count] + links),
        )
        self.held = self.held._replace(before=with_room(self.held.before, 0, len(run)))

    def round(self, nodes: Nodes, q: Floats, visited: Ints, gain: float, work: int) -> None:
        """Back up along the last trials, then at other nodes in turn. `gain` is the root's gap for one period."""
        known, count = self._known, len(q)
        self.held = self.held._replace(plan=with_room(self.held.plan, known, count))
        self.held.plan[known:count], self._known = -1, count
        self._make_room(2048, max(1 << 18, 64 * int(self._sizes.max())), (1 << 16) + 64 * self._layout.width)
        others = (self._cursor - 1 - np.arange(count)) % count
        chosen = ints(np.concatenate([visited[::-1], others]))
        arguments = (
            self._layout,
            nodes,
            self.store,
            self.shortlist,
            self.held,
            q,
            chosen,
            self._fineness * gain,
            work,
            self._bench,
        )
        swept = max(self._budget.run(improve_at, *arguments) - len(visited), 0)
        if swept > self._cursor and self.store.size[0] - self._listed < 0.02 * swept:
            self._fineness = max(self._fineness / 2, 1e-4)  # There is time to spare for smaller gains.
        self._cursor, self._work = (self._cursor - swept) % count, self._work + work
        if self._work <= _BETWEEN_TIDYINGS * self._tidied_at:
            self._use(self._active())
            return
        self._tidy(nodes)
        if self._ceiling is not None:
            self._policy_steps(
                nodes, q, self._fineness * gain, int(0.7 * (self._work - self._tidied_at)), self._ceiling
            )
            self._tidy(nodes)
        self._tidied_at = self._work

    def _active(self) -> Ints:
        held = self.held.plan[: self._known]
        return distinct(np.append(held[held >= 0], self.shortlist.usual))

    def _tidy(self, nodes: Nodes) -> None:
        """Keep only the plans that are best at some node, and those that they link to."""
        self._use(np.append(self.shortlist.plan, np.arange(self._listed, self.store.size[0])))
        self._budget.run(hold_best, self._layout, nodes, self.shortlist, self.held, self._known, self._bench.scores)
        active = self._active()
        marked = reachable(self.store, active)
        renamed = np.cumsum(marked) - 1
        compact(self.store, ints(np.flatnonzero(marked)), renamed)
        self.held.plan[: self._known] = renamed[self.held.plan[: self._known]]
        self._use(renamed[active])

    def _policy_steps(self, nodes: Nodes, q: Floats, enough: float, work: int, ceiling: float) -> None:
        """Back up once for each plan in use, let the new plans link to each other, and add their costs."""
        old, points = np.unique(self.held.plan[: self._known], return_index=True)
        first, branches = int(self.store.size[0]), int(np.diff(self._layout.branch_start).max())
        values = int(self._sizes[self.store.run[old] // self._choices].sum())
        self._make_room(len(old), values, len(old) * branches + self._layout.width)
        store, layout = self.store, self._layout
        self._budget.run(
            improve_at, layout, nodes, store, self.shortlist, self.held, q, ints(points), -np.inf, 2**62, self._bench
        )
        heir, links = (np.arange(store.size[0]), slice(store.link_start[first], store.link_start[store.size[0]]))
        heir[old] = first + np.arange(len(old))
        store.links[links] = heir[store.links[links]]
        self._budget.run(evaluate_closed, layout, store, first, enough, work, ceiling, self._bench)

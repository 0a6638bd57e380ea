"""Looks after the plans: adds to them, takes policy steps on them, and drops those that nothing needs."""

import functools
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, distinct, ints, offsets, owners, runs
from pldp.base.budget import Budget
from pldp.base.growth import with_room
from pldp.engines.search.layout import Layout
from pldp.engines.search.plan_backups import Holdings, PlanWorkspace, evaluate_closed, hold_best, improve_at
from pldp.engines.search.plan_store import PlanStore, compact, reachable
from pldp.engines.search.posteriors import Nodes, Posteriors
from pldp.engines.search.shortlist import Shortlist, make_shortlist
from pldp.models.pomdp.duration_bound import DurationBound

_BETWEEN_TIDYINGS = 1.3
"""Policy steps come each time the work so far has grown by this factor. They pass over every plan, so at fixed
intervals they would come to take all the time."""
_POLICY_STEP_WORK = 0.7
"""What they may take, as a share of the work since the last ones. It is time that finds no new plans."""
_FIRST_FINENESS = 0.02
"""At first, a new plan must gain this share of the gap per period."""
_LAST_FINENESS = 1e-4
"""The share falls no lower than this. Smaller gains tighten the bound, but slow every scan."""
_TRIES = 4
"""The actions that a backup tries: that of the best plan, the one with the lowest bound, and others by chance."""
_TRIES_IN_POLICY_STEPS = 2
"""The same in a policy step."""
_UNLINKINGS = 3
"""How often the plans that seem never to end are taken out of a controller, before it is given up."""
_FEW_NEW_PLANS = 0.02
"""If a pass over the nodes adds a plan at less than this share of them, there is time to spare for smaller gains."""
_SPARE_PLANS = 2048
"""Kernels cannot grow an array, so a round begins with room for so many plans. More wastes memory, and less ends rounds
early."""
_SPARE_VALUES = 1 << 18
"""It also has room for so many values."""
_SPARE_LINKS = 1 << 16
"""And for so many links."""
_SPARE_LARGEST = 64
"""Those are raised to hold so many of the largest plans."""


class FiniteStateController(NamedTuple):
    """A finite-state controller: each node has its costs, an action, and a next node for each observation."""

    vectors: Floats  # [N, S]
    actions: Ints  # [N]
    links: Ints  # [N, Z]


class UpperBounder:
    def __init__(
        self,
        layout: Layout,
        controller: FiniteStateController,
        ceiling: float | None,
        duration: DurationBound | None,
        periods: float,
        budget: Budget,
    ) -> None:
        """Start from a controller on all states that keeps the invariant. Without a `ceiling` there is a horizon."""
        self._layout = layout
        self._ceiling = ceiling
        self.budget = budget
        self._duration = duration
        self._periods = periods
        self._sizes = np.diff(layout.block_start)
        self._choices = len(layout.costs)
        size = len(controller.actions)
        blocks = len(self._sizes)
        block, node = np.divmod(np.arange(blocks * size, dtype=np.int64), size)
        run = block * self._choices + controller.actions[node]
        states, owner = runs(layout.block_start, block)
        values = controller.vectors[node[owner], states]
        branch, owner = runs(layout.branch_start, run)
        links = layout.branch_block[branch] * size + controller.links[node[owner], layout.branch_observation[branch]]
        link_start = offsets(np.diff(layout.branch_start)[run])
        self.store = PlanStore(
            size=ints([len(run)]),
            run=run,
            value_start=offsets(self._sizes[block]),
            values=values,
            link_start=link_start,
            links=links.astype(np.int32),
        )
        self.held = Holdings(plan=ints([]), newest=np.full(blocks, -1), before=ints([]))
        self._workspace = PlanWorkspace(
            next=Posteriors.room(layout),
            scores=np.zeros(0),
            trial=np.zeros(layout.width, np.int64),
            base=np.zeros(layout.width, np.int64),
            ahead=np.zeros(len(layout.block_of)),
            tried=np.zeros(self._choices, np.int64),
            seed=ints([1]),
        )
        self.known = self._cursor = self._work = self._tidied_at = self._last_round = 0
        self._tidies = False
        self._last_tidying = (0, 0.0)  # Its work and its seconds.
        self._fineness = _FIRST_FINENESS
        self.use(np.arange(len(run), dtype=np.int64))

    def restore_invariant(self) -> None:
        """For a controller whose costs were found without the search's margins."""
        Budget().run(
            evaluate_closed, self._layout, self.store, 0, np.inf, 0, self._ceiling, self._periods, self._workspace
        )
        self.use(self.shortlist.plan)

    @property
    def bytes(self) -> int:
        """About what is in use. The shortlist counts twice, since the lower bounder may still hold the one before."""
        count = self.store.size[0]
        return int(
            8 * self.store.value_start[count]
            + 4 * self.store.link_start[count]
            + 40 * count
            + 2 * self.shortlist.values.nbytes
        )

    def shortlisted(self, plans: Ints) -> Shortlist:
        block = self.store.run[plans] // self._choices
        counts = np.bincount(block, minlength=len(self._sizes))
        return make_shortlist(
            self._layout,
            self.store,
            offsets(counts),
            plans[np.argsort(block, kind="stable")],
            offsets(counts * self._sizes),
        )

    def use(self, plans: Ints) -> None:
        self.shortlist, self._listed = self.shortlisted(plans), int(self.store.size[0])
        self.held.newest[:] = -1
        self.budget.add_work(8 * len(self.shortlist.values) + 200 * len(plans))
        self._workspace = self._workspace._replace(scores=with_room(self._workspace.scores, 0, len(plans)))

    def _make_room(self, plans: int, values: int, links: int) -> None:
        store = self.store
        count = int(self.store.size[0])
        run = with_room(store.run, count, count + plans)
        self.store = PlanStore(
            size=store.size,
            run=run,
            value_start=with_room(store.value_start, count + 1, len(run) + 1),
            values=with_room(store.values, store.value_start[count], store.value_start[count] + values),
            link_start=with_room(store.link_start, count + 1, len(run) + 1),
            links=with_room(store.links, store.link_start[count], store.link_start[count] + links),
        )
        self.held = self.held._replace(before=with_room(self.held.before, 0, len(run)))

    def plan_round(self, work: int, seconds: float) -> float:
        """Decide whether the next round tidies, and return about the work that it will take.

        With only so many `seconds` left, the last policy steps come when they just fit.
        """
        grown = (self._work + work) / (self._tidied_at + 1)
        tidying, took = self._last_tidying
        is_last = seconds < 3 * took and grown > _BETWEEN_TIDYINGS**0.3
        self._tidies = (grown > _BETWEEN_TIDYINGS or is_last) and seconds > _BETWEEN_TIDYINGS * took
        return max(min(self._last_round, work), work / 2) + self._tidies * _BETWEEN_TIDYINGS * tidying

    def round(self, nodes: Nodes, q: Floats, visited: Ints, improvement: float, work: int) -> None:
        """Back up along the last trials, then at other nodes in turn. `improvement` is the root's gap for one
        period."""
        known = self.known
        count = len(q)
        before = self.budget.work
        self.held = self.held._replace(plan=with_room(self.held.plan, known, count))
        self.held.plan[known:count] = -1
        self.known = count
        self._make_room(
            plans=_SPARE_PLANS,
            values=max(_SPARE_VALUES, _SPARE_LARGEST * int(self._sizes.max())),
            links=_SPARE_LINKS + _SPARE_LARGEST * self._layout.width,
        )
        others = (self._cursor - 1 - np.arange(count)) % count
        chosen = ints(np.concatenate([visited[::-1], others]))
        enough = self._fineness * improvement
        done = self.budget.run(
            improve_at,
            self._layout,
            nodes,
            self.store,
            self.shortlist,
            self.held,
            q,
            chosen,
            enough,
            _TRIES,
            work,
            self._workspace,
        )
        swept = max(done - len(visited), 0)
        if swept > self._cursor and self.store.size[0] - self._listed < _FEW_NEW_PLANS * swept:
            self._fineness = max(self._fineness / 2, _LAST_FINENESS)
        self._cursor = (self._cursor - swept) % count
        self._work = self._work + work
        self._last_round = self.budget.work - before
        if not self._tidies:
            self.use(self._active())
            return
        began = self.budget.elapsed
        before = self.budget.work
        self._tidy(nodes)
        if self._ceiling is not None:
            old, witnesses = np.unique(self.held.plan[: self.known], return_index=True)
            work = int(_POLICY_STEP_WORK * (self._work - self._tidied_at))
            self.close(nodes, q, old, ints(witnesses), self._fineness * improvement, work)
            self._tidy(nodes)
        self._tidied_at = self._work
        self._last_tidying = (self.budget.work - before, self.budget.elapsed - began)

    def _active(self) -> Ints:
        held = self.held.plan[: self.known]
        return distinct(np.append(held[held >= 0], self.shortlist.usual))

    def _tidy(self, nodes: Nodes) -> None:
        """Keep only the plans that are best at some node, and those that they link to."""
        self.use(np.append(self.shortlist.plan, np.arange(self._listed, self.store.size[0])))
        self.budget.run(hold_best, self._layout, nodes, self.shortlist, self.held, self.known, self._workspace.scores)
        active = self._active()
        marked = reachable(self.store, active)
        renamed = np.cumsum(marked) - 1
        compact(self.store, ints(np.flatnonzero(marked)), renamed)
        self.held.plan[: self.known] = renamed[self.held.plan[: self.known]]
        self.use(renamed[active])

    def close(self, nodes: Nodes, q: Floats, old: Ints, witnesses: Ints, enough: float, work: int) -> None:
        """Policy steps: back up the old plans at their witnesses, let the new link to each other, and add their
        costs."""
        first = int(self.store.size[0])
        branches = int(np.diff(self._layout.branch_start).max())
        values = int(self._sizes[self.store.run[old] // self._choices].sum())
        self._make_room(len(old), values, len(old) * branches + self._layout.width)
        store = self.store
        layout = self._layout
        self.budget.run(
            improve_at,
            layout,
            nodes,
            store,
            self.shortlist,
            self.held,
            q,
            witnesses,
            -np.inf,
            _TRIES_IN_POLICY_STEPS,
            2**62,
            self._workspace,
        )
        heir = np.arange(store.size[0])
        links = slice(store.link_start[first], store.link_start[store.size[0]])
        heir[old] = first + np.arange(len(old))
        plain = store.links[links].copy()
        store.links[links] = heir[store.links[links]]
        evaluate = functools.partial(self.budget.run, evaluate_closed, layout, store, first, enough)
        if not self._duration:
            evaluate(work, self._ceiling, self._periods, self._workspace)
            return
        # A plan whose cost keeps rising may never end. It gets back its links to the old plans, which do.
        owner = owners(store.link_start[first : store.size[0] + 1])
        size = int(store.size[0])
        for turn in range(_UNLINKINGS + 2):
            rises = evaluate(work // 2, np.inf, self._periods, self._workspace)
            if (rise := float(rises.max(initial=0.0))) <= 2 * enough or turn > _UNLINKINGS:
                break
            stuck = (rises > 0.3 * rise) | (turn == _UNLINKINGS and rise * self._duration.weight > 0.1)
            store.links[links] = np.where(stuck[owner], plain, store.links[links])
        costs = store.values[store.value_start[first] : store.value_start[size]]
        if rise * self._duration.weight < 0.5:
            states = runs(layout.block_start, store.run[first:size] // self._choices)[0]
            costs[:] = self._duration.moved(costs, self._duration.steps[states], rise)
        else:
            store.links[links] = plain
            evaluate(0, np.inf, self._periods, self._workspace)

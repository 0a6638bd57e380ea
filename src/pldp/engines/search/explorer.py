"""The trials and the plans, which work in rounds.

In each round the lower bounder runs trials against the plans as they were when the round began, while the upper bounder
backs up along the walks of the round before. They share nothing that changes, so the two can run on two cores, and the
result after a given number of rounds does not depend on whether they did.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Sparse, ints
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.engines.search.layout import Layout
from pldp.engines.search.lower_bounder import LowerBounder
from pldp.engines.search.sharing import ConvergenceHistory
from pldp.engines.search.shortlist import least_cost
from pldp.engines.search.upper_bounder import UpperBounder

# The work of a round. Long rounds spend less on rebuilding the sawtooth points and the shortlist, and short ones let
# each side
# use the other's results sooner.
_LEAST_ROUND = 300_000
_MOST_ROUND = 200_000_000
_ROUNDS_IN_RUN = 30
"""Between those two, a round is the work so far divided by this."""
_TIMES_REBUILDING = 4
"""It is always at least this many times the work of rebuilding."""
_WORK_PER_ENTRY = 8
"""What rebuilding takes, roughly, for each number that is copied."""
_WORK_PER_NODE = 400
"""The same for each node that is sorted."""
_WORK_OF_A_CALL = 30_000
_TRIALS_BEHIND = 0.1
"""The work of trials whose bound is not needed, as a share of the plans'. They still find beliefs for those."""


class Explorer:
    def __init__(
        self,
        layout: Layout,
        lower_bounder: LowerBounder,
        upper_bounder: UpperBounder,
        start: Floats,
        periods: float,
        budget: Budget,
    ) -> None:
        self._layout = layout
        self.lower_bounder = lower_bounder
        self.upper_bounder = upper_bounder
        self.periods = periods
        self._budget = budget
        support = np.flatnonzero(start)
        shares = np.split(support, np.flatnonzero(np.diff(layout.block_of[support])) + 1)
        self.weights = np.array([start[share].sum() for share in shares])
        self._roots = self._visited = ints([lower_bounder.add(share, start[share]) for share in shares])
        self.trials = ConvergenceHistory()
        self.plans = ConvergenceHistory()
        """The lower bound at the start, and minus the upper one."""
        self.rounds = 0
        self._spent = 0
        self._owed = 0.0
        self.take_stock()

    @property
    def work(self) -> float:
        return self.trials.work + self.plans.work

    @property
    def bytes(self) -> int:
        return self.lower_bounder.bytes + self.upper_bounder.bytes

    @property
    def root_beliefs(self) -> Sparse:
        nodes = self.lower_bounder.nodes
        count = len(self._roots)
        rows = nodes.weight[: nodes.start[count]], nodes.state[: nodes.start[count]], nodes.start[: count + 1]
        return sparse.csr_array(rows, (count, len(self._layout.block_of)), copy=True)

    def take_stock(self) -> None:
        """Work out the bounds at the start, and each root's share of the gap."""
        nodes = self.lower_bounder.nodes
        shortlist = self.upper_bounder.shortlist
        meter = ints([0, 0])
        scores = np.empty(len(shortlist.plan))
        parts = (slice(*nodes.start[root : root + 2]) for root in self._roots)
        costs = [least_cost(self._layout, shortlist, nodes.state[p], nodes.weight[p], scores, meter) for p in parts]
        lower = self.weights * self.lower_bounder.values[self._roots]
        upper = self.weights * costs
        self.lower = float(lower.sum())
        self.upper = float(upper.sum())
        self._shares = np.maximum(upper - lower, 0.0)
        self.trials.add(self.lower_bounder.budget.work - self.trials.work, self.lower)
        self.plans.add(self.upper_bounder.budget.work - self.plans.work, -self.upper)

    def visit(self, beliefs: list[tuple[Array, Floats]]) -> None:
        """The next round backs the plans up at these too, from the last to the first."""
        self._visited = ints([*self._visited, *(self.lower_bounder.add(*belief) for belief in beliefs)])
        self._budget.add_work(_WORK_OF_A_CALL * len(beliefs))

    def _work_of_round(self) -> int:
        entries = int(self.lower_bounder.nodes.start[self.lower_bounder.count]) + len(
            self.upper_bounder.shortlist.values
        )
        rebuilding = _WORK_PER_ENTRY * entries + _WORK_PER_NODE * self.lower_bounder.count
        return max(_LEAST_ROUND, _TIMES_REBUILDING * rebuilding, min(self._spent // _ROUNDS_IN_RUN, _MOST_ROUND))

    def forecast(self, bounding: bool, seconds: float) -> float:
        """About the work of the next round."""
        return self.upper_bounder.plan_round(self._work_of_round(), seconds) * (2 if bounding else 1 + _TRIALS_BEHIND)

    def round(self, lower: float, bounding: bool, seconds: float) -> None:
        """`lower` is the best bound known. Unless the trials are `bounding`, they get little of the work."""
        lower_bounder = self.lower_bounder
        upper_bounder = self.upper_bounder
        before = (self.trials.work, self.plans.work)
        work = self._work_of_round()
        # The trials take as long as the plans are likely to, so that neither core waits.
        share = 1 if bounding else _TRIALS_BEHIND
        self._owed = min(self._owed, work) + share * upper_bounder.plan_round(work, seconds)
        trials = int(self._owed) if self._owed >= work / 2 else 0
        lower_bounder.make_room()
        shortlist = upper_bounder.shortlist
        q = lower_bounder.graph.q[: lower_bounder.count].copy()
        gap = self.upper - self.lower
        per_period = (self.upper - max(lower, self.lower)) / self.periods
        tasks: list[Callable[[], object]] = [
            lambda: lower_bounder.round(shortlist, self._roots, self._shares, gap, 1 / self.periods, trials),
            lambda: upper_bounder.round(lower_bounder.nodes, q, self._visited, per_period, work),
        ]
        try:
            self._visited = as_kind(self._budget.map(lambda task: task(), tasks)[0], np.ndarray)
            self.rounds = self.rounds + 1
            self._spent = self._spent + work
        finally:
            self.take_stock()
        self._owed -= self.trials.work - before[0] if trials else 0
        self._budget.add_work(int(self.work - sum(before)))

"""The method "envelope": the exact solver for POMDPs."""

import math
from functools import cached_property

from pldp.base.budget import Budget
from pldp.base.turns import Turns
from pldp.engines.backups.horizon import solve_horizon
from pldp.engines.duration import duration_bound_of
from pldp.engines.envelopes.operators import EnvelopeOperators
from pldp.engines.search.starting import Seed
from pldp.engines.search.upper_bounder import FiniteStateController
from pldp.models.pomdp.duration_bound import NEARLY_ONE, DurationBound
from pldp.models.pomdp.tables import Reachable
from pldp.models.problem import POMDPProblem, discount_of, is_pomdp
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.strategies.job import DEFAULT_EPSILON, LIMITS, Job, Refusal, Run, reported
from pldp.strategies.methods.backups import backups

_FIRST_WORK = 2e9
"""What a rationed solve may spend whatever its progress."""
_MOST_WORK = 4e11
"""What it may spend if it is all but done."""
_PROGRESS_POWER = 0.75
"""It earns the share (epsilon / gap) to this power of the most work. A more generous rule gives more models a bound at
every belief, and keeps the others waiting for the search."""
_HORIZON_SHARE = 0.08
"""With a horizon it earns this share, spread over the steps."""
EXACT_SHARE = 0.2
"""Its share of a time limit, when it is rationed."""
_MOST_POWERS = 12
"""From coarse to fine, so many powers of ten are tried at most."""
_LEVELLING_OFF = 1.3
"""One is skipped when the work has grown by less than this factor."""


def envelopes(job: Job) -> Run | Refusal:
    if not is_pomdp(job.problem):
        return Refusal("the method 'envelope' is for POMDPs; a general program takes 'partition' or 'search'")
    return EnvelopeSolver(job, job.problem).unlimited()


class EnvelopeSolver:
    def __init__(self, job: Job, problem: POMDPProblem) -> None:
        self._job = job
        self._problem = problem
        self.seed: Seed | None = None
        """What a rationed solve without a horizon leaves for the search to start from."""

    def unlimited(self) -> Run:
        """With the job's whole budget."""
        job = self._job
        if self._problem.horizon and job.budget.seconds < math.inf:
            return (yield from self._in_tries(job.budget, unlimited=True))
        steps = self._operators(job.budget)
        return (yield from reported(self._problem, backups(job, steps, job.budget, "envelope")))

    def rationed(self, budget: Budget) -> Run:
        """For as long as its progress justifies its work."""
        if self._problem.horizon:
            return (yield from self._in_tries(budget, unlimited=False))
        steps = self._operators(budget)
        run = self._earning(backups(self._job, steps, budget, "envelope"), budget)
        incumbent = yield from reported(self._problem, run)
        self.seed = _seed(steps[0])
        return incumbent

    @cached_property
    def duration(self) -> DurationBound | None:
        """Raises ModelError if there is no discount, and the number of steps cannot be bounded."""
        model = self._problem.first
        if self._problem.horizon or self._problem.average or discount_of(model) <= NEARLY_ONE:
            return None
        every_state = Reachable.whole(model.tables)
        setting_up = self._job.budget.setting_up()
        return setting_up.under(lambda: duration_bound_of(every_state, discount_of(model), model.state_names))

    def _operators(self, budget: Budget) -> list[EnvelopeOperators]:
        return self._problem.each(
            lambda model, discount: EnvelopeOperators(model, discount, budget, duration=self.duration)
        )

    def _earning(self, run: Improving, budget: Budget) -> Improving:
        """The run, with an allowance of work that grows with its progress."""
        budget.allowance = _FIRST_WORK
        turns = Turns(run)
        for incumbent in turns:
            budget.allowance = max(budget.allowance, _MOST_WORK * self._progress(incumbent))
            yield incumbent
        return turns.result

    def _progress(self, incumbent: Incumbent) -> float:
        if self._problem.horizon:
            return _HORIZON_SHARE * (incumbent.iterations + 1) / self._problem.horizon
        if not incumbent.reached:
            return 1.0
        return min((self._job.epsilon or 0.0) / incumbent.reached, 1.0) ** _PROGRESS_POWER

    def _try(self, epsilon: float | None, budget: Budget, *, earning: bool) -> Run:
        run = solve_horizon(self._operators(budget), self._job.terminal, epsilon, "envelope")
        return reported(self._problem, self._earning(run, budget) if earning else run, budget)

    def _in_tries(self, budget: Budget, *, unlimited: bool) -> Run:
        """With a horizon. If a quick try at epsilon is given up, each power of ten is solved to in turn.

        The last that was finished is kept, so asking for more never gives less. Its status is that of the last try.
        """
        epsilon = self._job.epsilon
        quick = budget.part(budget.seconds / 3)
        quick.allowance = _FIRST_WORK / 4
        best = yield from self._try(epsilon, quick, earning=False)
        if best.status not in LIMITS:
            return best
        power = math.floor(math.log10(best.stages[0].gap + 1e-300)) - 2
        finest = max(epsilon or 0.0, 10.0 ** (power - _MOST_POWERS))
        work = 0.0
        while True:
            aim = 10.0**power if 10.0**power > finest * 1.001 else epsilon
            part = budget.part()
            incumbent = yield from self._try(aim, part, earning=not unlimited)
            gap = incumbent.stages[0].gap
            if epsilon and gap <= DEFAULT_EPSILON:  # The search is unlikely to do better.
                budget.seconds = max(budget.seconds, (1 - EXACT_SHARE) * self._job.budget.seconds)
            if gap < best.stages[0].gap or incumbent.status == "converged":
                best = incumbent
            if aim == epsilon or incumbent.status != "converged":
                best.status = incumbent.status
                return best
            power -= 1 if part.work > _LEVELLING_OFF * work else 2
            work = part.work


def _seed(operators: EnvelopeOperators) -> Seed | None:
    if (last := operators.controller) is None or operators.duration:
        return None
    controller = FiniteStateController(vectors=last.vectors, actions=last.actions, links=last.links)
    return Seed(controller=controller, level=operators.offset / (1 - operators.discount))

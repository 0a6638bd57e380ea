"""Running one method on a problem, and the choice among them."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError, located
from pldp.engines.backups.horizon import coarse_to_fine, solve_horizon
from pldp.engines.backups.iteration import solve_discounted
from pldp.engines.backups.operators import Operators
from pldp.engines.boxes.run import BoxSearch
from pldp.engines.boxes.task import Task
from pldp.engines.duration import NEARLY_ONE, DurationBound, duration_bound_of
from pldp.engines.envelopes.operators import EnvelopeOperators, fits_envelopes
from pldp.engines.partitions.operators import LookUpRule, PartitionOperators
from pldp.engines.search.run import Search
from pldp.engines.search.setting import Setting
from pldp.engines.search.starting import Seed
from pldp.engines.search.upper_bounder import FiniteStateController
from pldp.expressions.terms import scaled
from pldp.expressions.thresholds import thresholds_of
from pldp.given.agents import agent_of
from pldp.given.policies import as_conditions, as_policies, has_own_tolerance, thresholds_of_policy
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import Reachable
from pldp.models.problem import Problem, cost_vectors, discount_of, sign_of
from pldp.models.program.data import ProgramData
from pldp.polyhedra.pieces import as_term
from pldp.solutions.result import Result, error_bound_of
from pldp.solutions.stage import Incumbent
from pldp.strategies.close_calls import cover_close_calls
from pldp.strategies.portfolio import Portfolio, Report
from pldp.strategies.reporting import Reporter
from pldp.values.boxes.boxes import Boxes

DEFAULT_EPSILON = 0.01
_SECONDARY_EPSILON = 0.001
"""Where the search stands in for an exact solve, it goes on toward this if that is cheap."""

_LIMITS = ("work limit", "time limit", "memory limit")

# What "auto" gives the exact solver of a time limit: this share, but at least the seconds that small models need.
_EXACT_SHARE = 0.2
_EXACT_SECONDS = 0.25


# What "auto" lets an exact solve spend whatever its progress, and if it is all but done.
_FIRST_WORK = 2e9
_MOST_WORK = 4e11


# It earns the share (epsilon / gap) to this power of the most work, or with a horizon this share, spread over the
# steps. A more generous rule gives more models a bound at every belief, and keeps the others waiting for the search.
_PROGRESS_POWER = 0.75
_HORIZON_SHARE = 0.08


# A model with more states goes straight to the search, unless the horizon is so short that vectors stay few.
MOST_EXACT_STATES = 500
_SHORT_HORIZON = 2


@dataclass
class Job:
    problem: Problem
    epsilon: float | None
    k: float | None
    terminal: Any
    budget: Budget
    reporter: Reporter
    policy: Any = None
    """If one is given, its cost takes the place of the optimum."""
    widest: float = math.inf
    """For half of a program's bracket, the gap that is needed at every state."""
    is_half: bool = False
    """Whether it evaluates half of a bracket, whose close calls are looked for in the whole."""

    def envelope(self) -> Incumbent:
        if self.problem.horizon and self.budget.seconds < math.inf:
            return self._in_tries(self.budget, unlimited=True)
        return self._iterate(self._envelopes(self.budget), self.budget, self.reporter.exact, "envelope")

    def _in_tries(self, budget: Budget, *, unlimited: bool) -> Incumbent:
        """Envelopes with a horizon. Unless they are `unlimited`, each try has the work that its progress earns."""

        def attempt(epsilon: float | None, part: Budget, report: Report) -> tuple[Incumbent, float]:
            steps = self._envelopes(part)
            return part.under(lambda: solve_horizon(steps, self.terminal, epsilon, report, "envelope")), part.work

        def later(epsilon: float | None) -> tuple[Incumbent, float]:
            part = budget.part()
            incumbent, work = attempt(epsilon, part, self.reporter.exact if unlimited else self._earning(part))
            if self.epsilon and incumbent.stages[0].gap <= DEFAULT_EPSILON:  # The search is unlikely to do better.
                budget.seconds = max(budget.seconds, (1 - _EXACT_SHARE) * self.budget.seconds)
            return incumbent, work

        first = budget.part(budget.seconds / 3)
        first.allowance = _FIRST_WORK / 4
        incumbent = attempt(self.epsilon, first, self.reporter.exact)[0]
        return coarse_to_fine(later, self.epsilon, incumbent) if incumbent.status in _LIMITS else incumbent

    def _earning(self, budget: Budget) -> Report:
        """A report that lets the exact solver go on for as long as its progress justifies its work."""
        budget.allowance = _FIRST_WORK

        def report(incumbent: Incumbent) -> None:
            if self.problem.horizon:
                progress = _HORIZON_SHARE * (incumbent.iterations + 1) / self.problem.horizon
            else:
                progress = (
                    min((self.epsilon or 0.0) / incumbent.reached, 1.0) ** _PROGRESS_POWER if incumbent.reached else 1.0
                )
            budget.allowance = max(budget.allowance, _MOST_WORK * progress)
            self.reporter.exact(incumbent)

        return report

    def partition(self) -> Incumbent:
        return self._with_close_calls(self._partition())

    def _with_close_calls(self, incumbent: Incumbent) -> Incumbent:
        """For a given policy, the bounds must hold where only rounding decides its action too."""
        if self.policy is not None and not self.is_half:
            agent = agent_of(self.problem, self.policy)
            cover_close_calls(self.problem, incumbent, agent, self.terminal, self.budget.setting_up())
        return incumbent

    def _partition(self) -> Incumbent:
        try:
            return self._partitions(self.budget, self.reporter.exact)
        except Stopped as stop:
            if stop.reason == "cell limit":
                hint = "; the method 'search' needs no cells" if isinstance(self.problem.first, ProgramData) else ""
                raise ModelError(f"even one period's cost has more cells than the limit{hint}") from None
            if not isinstance(self.problem.first, ProgramData):
                raise
            incumbent = self._boxes(self.reporter.exact).best.incumbent  # They have a bound at once.
            incumbent.status = stop.reason
            return incumbent

    def _partitions(self, budget: Budget, report: Report) -> Incumbent:
        """Raises Stopped if not even one period's cost could be worked out."""
        setting_up = budget.setting_up()
        steps = setting_up.under(self._partition_operators)
        budget.add_work(setting_up.work)
        return self._iterate(steps, budget, report, "partition")

    def _partition_operators(self) -> list[PartitionOperators]:
        if self.policy is None:
            return self.problem.each(functools.partial(PartitionOperators, reading=self._reading))
        pairs = list(zip(self.problem.models, as_policies(self.problem, self.policy), strict=True))
        built = {(id(m), id(p)): (m, p) for m, p in pairs}
        known = {
            key: PartitionOperators(m, discount_of(m), policy=p, reading=self._reading) for key, (m, p) in built.items()
        }
        return [known[id(m), id(p)] for m, p in pairs]

    @cached_property
    def _reading(self) -> LookUpRule:
        """A state near a threshold of the models, the terminal values or the policy is to count as on it."""
        model = self.problem.models[-1]
        if isinstance(model, POMDPData):
            exact = model.regions is not None or (self.policy is not None and has_own_tolerance(self.policy))
            return LookUpRule(model.domain, exact)
        with located("the terminal values"):
            is_program = isinstance(model, ProgramData)
            terminal = model.function(self.terminal) if is_program else as_term(model.domain, self.terminal)
        thresholds = [*thresholds_of([terminal], model.domain.integers)]
        for step in dict.fromkeys(self.problem.models if is_program else []):
            thresholds += step.thresholds
        if self.policy is not None:
            thresholds += thresholds_of_policy(self.problem, self.policy)
        return LookUpRule(self.problem.first.domain.with_thresholds(thresholds))

    def _boxes(self, report: Report) -> BoxSearch:
        def task() -> Task:
            model = self.problem.models[-1]
            policies = self.policy and as_conditions(self.problem, self.policy)
            with located("the terminal values"):
                terminal = model.function(self.terminal)
            costs = scaled(terminal, int(sign_of(model.sense)), len(model.variables))
            return Task(self.problem, self._reading.domain, costs, policies)

        return BoxSearch(
            Budget(threads=1).under(task), self.epsilon or DEFAULT_EPSILON, self.widest, self.budget, report
        )

    def _portfolio(self) -> Incumbent:
        on_boxes = isinstance(self.policy, Result) and isinstance(self.policy.stages[0].policy, Boxes)
        partitions = None if on_boxes or self.problem.first.domain.integers else self._partitions
        portfolio = Portfolio(self.problem, self.epsilon, self.budget, self.reporter.exact, partitions, self._boxes)
        return self._with_close_calls(portfolio.run())

    def search(self, seed: Seed | None = None) -> Incumbent:
        model = self.problem.first
        terminal = None
        if isinstance(model, ProgramData):
            return self._with_close_calls(self._boxes(self.reporter.exact).run())
        if not self._one_discount():
            raise ModelError("the search needs the same discount at every step")
        if self.problem.horizon:
            terminal = cost_vectors(model, self.terminal, "the terminal values")
        epsilon = self.epsilon or DEFAULT_EPSILON
        secondary_epsilon = self.epsilon or _SECONDARY_EPSILON
        setting = Setting(self.problem.models, discount_of(model), terminal, epsilon, self.budget, seed)
        return Search(setting, secondary_epsilon).run(self.reporter.search)

    def auto(self) -> Incumbent:
        """For a POMDP, the exact solver for as long as its progress justifies its work, and then the search."""
        if isinstance(self.problem.first, ProgramData):
            return self._portfolio()
        if not isinstance(self.problem.first, POMDPData):
            return self.partition()
        if not self._one_discount():
            return self.envelope()
        short = self.problem.horizon is not None and self.problem.horizon <= _SHORT_HORIZON
        large = len(self.problem.first.state_names) > MOST_EXACT_STATES and not short
        if large or not all(self.problem.each(lambda model, _: fits_envelopes(model))):
            return self.search()
        try:
            _ = self._duration
        except ModelError:  # The states that cannot be bounded may be out of the start's reach.
            return self.search()
        budget = self.budget.part(max(_EXACT_SHARE * self.budget.seconds, _EXACT_SECONDS))
        if self.problem.horizon:
            exact = self._in_tries(budget, unlimited=False)
            seed = None
        else:
            steps = self._envelopes(budget)
            exact = self._iterate(steps, budget, self._earning(budget), "envelope")
            seed = _seed(steps[0])
        if exact.status not in _LIMITS:
            return exact
        bound = error_bound_of(self.problem, exact)
        if self.epsilon is None and bound <= DEFAULT_EPSILON:  # The search would aim at no more than this.
            self.epsilon = DEFAULT_EPSILON
            return exact
        try:
            found = self.search(seed)
        except Stopped as stop:  # It was still setting up.
            exact.status = stop.reason
            return exact
        if found.status == "converged" or error_bound_of(self.problem, found) < bound:
            return found
        exact.status = found.status
        return exact

    def _one_discount(self) -> bool:
        return len(set(map(discount_of, self.problem.models))) == 1

    def _envelopes(self, budget: Budget) -> list[EnvelopeOperators]:
        return self.problem.each(
            lambda model, discount: EnvelopeOperators(model, discount, budget, duration=self._duration)
        )

    @cached_property
    def _duration(self) -> DurationBound | None:
        model = self.problem.first
        if self.problem.horizon or model.discount <= NEARLY_ONE:
            return None
        whole = Reachable.whole(model.tables)
        return self.budget.setting_up().under(lambda: duration_bound_of(whole, model.discount, model.state_names))

    def _iterate(self, steps: list[Any], budget: Budget, report: Report, method: str) -> Incumbent:
        if self.problem.horizon:
            return solve_horizon(steps, self.terminal, self.epsilon, report, method)
        ops: Operators[Any] = steps[0]
        return solve_discounted(ops, self.epsilon or DEFAULT_EPSILON, self.k, budget, report, method)


def _seed(ops: EnvelopeOperators) -> Seed | None:
    if (last := ops.controller) is None or ops.duration:
        return None
    controller = FiniteStateController(vectors=last.vectors, actions=last.actions, links=last.links)
    return Seed(controller=controller, level=ops.offset / (1 - ops.discount))

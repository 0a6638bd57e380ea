"""Holding a job to its limits and to Ctrl-C, from its first step to its last."""

import functools
from collections.abc import Callable

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError
from pldp.base.turns import at_once
from pldp.engines.baselines.unsolved import unsolved
from pldp.given.terminals import is_a_function
from pldp.models.problem import cost_vectors, is_pomdp
from pldp.solutions.result import Result
from pldp.strategies.job import Job
from pldp.strategies.walk import solved_by


def within_limits(job: Job, walk: Callable[[Job], Result]) -> Result:
    """The walk runs in a worker thread. This one watches the clock and the memory, and passes progress on."""

    def work() -> Result:
        try:
            return job.budget.setting_up().under(lambda: walk(job))
        except (Stopped, MemoryError) as stop:
            return _without_first_bounds(job, job.budget.status(stop))

    solution = job.budget.supervise(work, job.reporter.tick)
    job.reporter.tick()
    if job.budget.interrupted and not solution.converged:
        solution.status = "interrupted"
    return solution


def _without_first_bounds(job: Job, status: str) -> Result:
    """No engine got as far as those, so the bounds come from the range of the costs."""
    problem = job.problem
    if (
        not is_pomdp(problem)
        or problem.average
        or is_a_function(job.terminal)
        or (job.evaluates and job.baseline is None)
    ):
        if status == "interrupted":
            raise KeyboardInterrupt
        raise ModelError(f"the {status} was reached while the partitions were being set up, before there was any bound")
    terminal = cost_vectors(problem.first, job.terminal, "the terminal values") if problem.horizon else None
    crude = functools.partial(unsolved, problem, job.baseline, terminal, status)
    return solved_by(lambda _: at_once(crude), job)

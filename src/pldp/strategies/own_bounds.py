"""A solution's own bounds, which hold the cost of its policy on the model that it solved."""

from pldp.base.arrays import Floats
from pldp.given.terminals import is_a_function
from pldp.models.problem import cost_vectors, is_pomdp
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.strategies.job import Job
from pldp.values.tables.state_table import StateTable


def terminal_vector(job: Job) -> Floats | None:
    """A POMDP's terminal costs, if they are a single vector."""
    if not job.problem.horizon or not is_pomdp(job.problem) or is_a_function(job.terminal):
        return None
    vectors = cost_vectors(job.problem.first, job.terminal, "the terminal values")
    return vectors[0] if len(vectors) == 1 else None


def own_bounds(job: Job) -> Incumbent | None:
    """None unless the given policy is a solution of the job's own problem."""
    given = job.policy
    if not isinstance(given, Result) or given.imported or given.problem is None or given.has_terminal_values:
        return None
    if job.problem.horizon and ((terminal := terminal_vector(job)) is None or terminal.any()):
        return None
    if isinstance(given.stages[0].function, StateTable):
        return None
    if given.problem != job.problem or given.has_other_start(job.problem):
        return None
    if given.inverse:
        return given.inverse.invert(given.parts)
    return Incumbent(given.method, list(given.stages), given.previous, given.previous_offset, status=given.status)

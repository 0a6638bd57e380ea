"""Check a solution against its model."""

from collections.abc import Callable

from pldp.api.solution import Solution
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError, printable
from pldp.base.wrapper import unwrap
from pldp.certify.verdict import Verification
from pldp.certify.verifier import Verifier
from pldp.checker.claims import InvalidCertificate
from pldp.engines.provers import EngineProvers
from pldp.models.problem import Problem
from pldp.models.public import Models
from pldp.solutions.matching import problem_for
from pldp.solutions.progress import Progress
from pldp.strategies.reporting import Reporter


def verify(
    model: Models,
    solution: Solution,
    *,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Verification:
    """Check a solution's bounds against the model, with a checker that is independent of the solvers.

    The bounds of the stored functions are proven. The solution's `bounds`, `value` and `action` are then compared with
    the checker's own reading of those functions at some states: the start, corners, thresholds, ties and random ones.

    Another solver's vectors claim nothing. For those, the result says how far from optimal their policy can be.

    Args:
        model: The model that was solved, or the list with one for each step.
        solution: From `solve`, `evaluate` or `load_solution`.
        time_limit: Seconds. Cut short, the check of pldp's own solution fails; that of another's gives a wider bound.
        threads: How many cores may look for the certificate. By default all that the process may use.
        progress: Called now and then with a `Progress`, whose `iterations` counts the inequalities checked.

    Returns:
        A `Verification`.

    Example:
        >>> tiger, pump = (pldp.load(pldp.example(name)) for name in ("tiger", "pump"))
        >>> solution = pldp.solve(tiger)
        >>> pldp.verify(tiger, solution).ok, pldp.verify(pump, solution).ok
        (True, False)
    """
    solved = unwrap(solution)
    budget = Budget.of(time_limit, threads)
    budget.watch_memory()
    if solved.imported:
        Problem.of(model, None)
    has_warned = solved.has_warned
    solved.has_warned = True  # The states that are tried are not the user's.
    try:
        problem = problem_for(model, solved)
        reporter = Reporter(problem.first.sense, budget, progress)
        verifier = Verifier(EngineProvers(), budget, reporter.add)
        result = budget.finish(lambda: verifier.verdict(problem, solved, solution), reporter.tick)
    except (Stopped, MemoryError) as stop:
        return Verification(False, f"the check could not be finished: it reached the {budget.status(stop)}")
    except RecursionError:
        return Verification(False, "the check could not be finished: the model's formulas are nested too deeply")
    except (ModelError, InvalidCertificate) as error:
        return Verification(False, str(error))
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        return Verification(False, f"the solution is damaged: its parts do not fit together ({printable(error)})")
    finally:
        solved.has_warned = has_warned
    reporter.tick()
    return result

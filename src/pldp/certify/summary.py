"""Whether the figures that sum a solution up are true, given that the claims of its stages are."""

from pldp.solutions.result import Result


def inconsistency(solution: Result) -> str:
    """What is wrong with the figures that sum a solution up, given that its stages' claims are true."""
    stages = solution.stages
    searched = stages[0].lower_bound is not None
    at_start = solution.scope == "start"
    has_both_sides = stages[0].function.has_both_sides
    if any((stage.lower_bound is not None) != searched for stage in stages) or (
        searched != at_start and not has_both_sides
    ):
        return "the solution's scope does not fit what it holds"
    if any(stage.is_relative != (solution.average and not has_both_sides) for stage in stages) or (
        searched and stages[0].is_relative
    ):
        return "what it holds does not fit whether it is about an average"
    if (solution.previous is None) != (searched and solution.horizon is None):
        return "the solution lacks the function that it was backed up from, or has one too many"
    return false_status(solution) or ("" if at_start else overstatement(solution, max(s.widest for s in stages)))


def false_status(solution: Result) -> str:
    if solution.status == "converged" and solution.epsilon is not None and solution.error_bound > solution.epsilon:
        return "it claims to have converged, but its bound is above epsilon"
    return "it is marked as another solver's, but it claims bounds" if solution.status == "imported" else ""


def overstatement(solution: Result, gap: float) -> str:
    """What is wrong with the error bound, given the widest gap between true bounds in its scope."""
    if 0 <= gap <= solution.error_bound:
        return ""
    return f"the bound is overstated: {solution.error_bound:.3g} is claimed, but its bounds are {gap:.3g} apart"

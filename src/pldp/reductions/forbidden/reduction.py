"""Actions that are not allowed, as a link of the chain. `supports.py` explains the idea."""

import contextlib
import functools
from dataclasses import replace

from pldp.base.budget import Budget
from pldp.base.errors import ModelError
from pldp.checker.claims import InvalidCertificate
from pldp.models.problem import AnyProblem, POMDPProblem, as_pomdp, is_pomdp
from pldp.reductions.forbidden.inverse import OverSupports
from pldp.reductions.forbidden.models import on_regions, over_supports
from pldp.reductions.forbidden.supports import SupportGraph, TooManySupports
from pldp.reductions.forbidden.validity import check_copies, check_supports
from pldp.reductions.protocol import (
    AnyRequest,
    Checked,
    ExactReduction,
    Inversion,
    MixtureProver,
    Request,
    assembled,
    terminal_over_copies,
)
from pldp.solutions.result import Result
from pldp.values.baselines.sides import Acting
from pldp.values.partitions.cell_tree import CellTree

MISFIT = "it does not deal with the actions that the model forbids as it must"
_MOST_COPIES_FOR_EVERY_BELIEF = {"auto": 500, "envelope": 3000, "partition": 3000, "search": 0}
"""By method. With more, the bound is at the start. These are the sizes at which envelopes are tried, and are
possible."""


class ForbiddenActions(ExactReduction):
    def applies(self, request: Request) -> bool:
        problem = request.problem
        return is_pomdp(problem) and (problem.forbids or problem.first.rests is not None)

    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]:
        problem = as_pomdp(request.problem)
        graph = _graph(problem, request.method)
        supports = graph.supports()
        invert = functools.partial(assembled, problem, OverSupports(supports, graph.every))
        if request.method == "partition":
            return replace(request, problem=on_regions(problem, supports)), invert
        reduced = replace(
            request,
            problem=over_supports(problem, graph),
            terminal=terminal_over_copies(problem, request.terminal, supports.origins),
            method=request.method if graph.every else "search",
        )
        return reduced, invert

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        record = solution.inverse
        if not isinstance(record, OverSupports):
            return Checked(problem, solution)
        first = solution.parts[0].stages[0]
        if not is_pomdp(problem) or isinstance(first.policy, Acting):
            raise InvalidCertificate(MISFIT)
        check_supports(problem, record.supports)
        graph = SupportGraph(problem, every=record.every)  # The model over the copies is built from this.
        if not graph.supports().same(record.supports):
            raise InvalidCertificate(MISFIT)
        if not record.every and first.lower_bound is None:
            raise InvalidCertificate("its scope does not fit what it holds")
        if isinstance(first.function, CellTree):
            return Checked(problem, solution, [on_regions(problem, record.supports)])
        reduced = over_supports(problem, graph)
        check_copies(problem, record.supports, reduced)
        return Checked(problem, solution, [reduced])


def _graph(problem: POMDPProblem, method: str) -> SupportGraph:
    """With the supports of every belief, if the method has a use for them."""
    most = _MOST_COPIES_FOR_EVERY_BELIEF[method]
    if len(problem.first.start) <= most:
        with contextlib.suppress(TooManySupports):
            return SupportGraph(problem, every=True, most=most)
    if method in ("envelope", "partition"):
        raise ModelError(
            "at different beliefs this model allows too many different things for a bound at all of them; use the "
            "method 'search'"
        )
    return SupportGraph(problem)

"""A POMDP with no discount, reduced to one in which no action is allowed in its traps."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pldp.base.arrays import Array, Ints, owners
from pldp.base.budget import Budget, current
from pldp.base.errors import ModelError, quoted
from pldp.models.ends import ADVICE, check_can_end
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import viable
from pldp.models.pomdp.tables import distances
from pldp.models.problem import AnyProblem, Problem, is_pomdp
from pldp.reductions.protocol import AnyRequest, Checked, ExactReduction, Inversion, MixtureProver, Request
from pldp.solutions.result import Result


class Traps(ExactReduction):
    def applies(self, request: Request) -> bool:
        return is_pomdp(request.problem) and request.problem.is_undiscounted

    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]:
        posed = request.problem
        if not request.evaluates:  # A given policy gets a message of its own.
            check_can_end(posed.first)

        def invert(solution: Result) -> Result:
            overrides = posed.first.overrides.copy()
            return replace(solution, problem=posed, fingerprint=posed.fingerprint, overrides=overrides)

        return replace(request, problem=without_traps(posed)), invert

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        """Nothing is stored. A solution has parts if there were traps, and those are for the start that it was for."""
        if not solution.inverse or not is_pomdp(problem):
            return Checked(problem, solution)
        return Checked(without_traps(problem.from_start(solution.start)), solution)


def free_loops(model: POMDPData, allowed: Array) -> tuple[Ints, Array]:
    """The zero-cost end components: groups of states among which one who saw the state could move at will and for
    free. Also, the actions for that."""
    moves = model.transitions
    free = allowed & (model.costs == 0)
    count = len(model.start)
    row = owners(moves.indptr)
    while True:
        current().check()
        kept = free.ravel()[row]
        pairs = (row[kept] % count).astype(np.int32), moves.indices[kept].astype(np.int32)
        graph = sparse.csr_array((np.ones(len(pairs[0])), pairs), (count, count))
        groups = csgraph.connected_components(graph, connection="strong")[1].astype(np.int64)
        leaves = np.bincount(row, groups[row % count] != groups[moves.indices], free.size).reshape(free.shape) > 0
        if not (free & leaves).any():
            return groups, free
        free = free & ~leaves


def without_traps(problem: AnyProblem) -> AnyProblem:
    """With no action allowed in a POMDP's *traps*: states from which the costs never stop, and are never made up."""
    model = problem.first
    if not problem.is_undiscounted or not isinstance(model, POMDPData) or model.deferred or model.space.visible > 1:
        return problem
    traps = np.zeros(len(model.start), dtype=bool)
    while True:
        allowed = viable(model, traps)
        havens = np.asarray((free_loops(model, allowed)[1] | (allowed & (model.costs < 0))).any(axis=0))
        if not (doomed := np.isinf(distances(model.transitions, allowed, havens)) & allowed.any(axis=0)).any():
            break
        traps |= doomed
    if not traps.any():
        return problem
    if (lost := (model.start > 0) & ~allowed.any(axis=0)).any():
        name = quoted(model.state_names[int(lost.argmax())])
        raise ModelError(
            f"with discount 1 the total is not bounded: from the state {name}, no policy is sure to end the process "
            f"or to stop paying. Make each trap an end, or {ADVICE}"
        )
    return Problem([model.with_costs(np.where(traps, np.inf, model.costs), model.discount)], None)

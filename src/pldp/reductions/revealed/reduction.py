"""Revealed states as a link of the chain."""

from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import Budget
from pldp.base.errors import ModelError, quoted
from pldp.base.kinds import as_kind
from pldp.checker.claims import InvalidCertificate
from pldp.models.ends import ADVICE
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.revealing import revealed_states
from pldp.models.problem import AnyProblem, POMDPProblem, as_pomdp, is_pomdp
from pldp.polyhedra.pieces import Pieces
from pldp.reductions.protocol import AnyRequest, Checked, ExactReduction, Inversion, MixtureProver, Request, assembled
from pldp.reductions.revealed.action_costs import action_bounds, revealed_from
from pldp.reductions.revealed.inverse import Revealed
from pldp.solutions.result import Result
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.action_mask import ActionMask


class RevealedStates(ExactReduction):
    def applies(self, request: Request) -> bool:
        problem = request.problem
        if request.method not in ("auto", "finite") or request.evaluates or isinstance(request.terminal, str | Pieces):
            return False
        return is_pomdp(problem) and not problem.is_finite and _arrivals(problem) is not None

    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]:
        problem = as_pomdp(request.problem)
        seen = _seen(problem)

        def invert(part: Result) -> Result:
            inverse = revealed_from(seen, part, _arrivals(problem) or [])
            _check_start(problem, inverse)
            return assembled(problem, inverse, part)

        return replace(request, problem=seen), invert

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        """The vectors must lie beyond one step before the MDP's bounds, and lead to its action in each state."""
        inverse = solution.inverse
        if not isinstance(inverse, Revealed):
            return Checked(problem, solution)
        if not is_pomdp(problem) or _arrivals(problem) is None:
            raise InvalidCertificate("it takes the observations to reveal the state, and they do not")
        seen = _seen(problem)
        (part,) = solution.parts
        has_bound = [stage.above < np.inf for stage in solution.stages]
        if has_bound != sorted(has_bound) or inverse.links.shape[2] != len(problem.first.observation_names):
            raise InvalidCertificate("its policy does not lead on from each step to the next")
        for step, stage in enumerate(part.stages):
            budget.check()
            lower, upper = action_bounds(seen, part, step)
            if not (inverse.lower[step] <= lower).all():
                raise InvalidCertificate("the optimistic side could not be confirmed for the first step")
            actions = as_kind(stage.function, StateTable).policy.actions
            if not (inverse.upper[step] >= upper).all() or not _leads_to(inverse.upper[step], actions):
                raise InvalidCertificate("the policy is not shown to earn the value claimed for its first step")
            if np.isfinite(inverse.lower[step][np.isinf(seen.at(step).costs)]).any():
                raise InvalidCertificate("it does not deal with the actions that the model forbids as it must")
        return Checked(problem, solution, [seen])


def _arrivals(problem: POMDPProblem) -> list[Ints] | None:
    found = problem.each(lambda model, _: revealed_states(model, ends_count_as_one=not problem.horizon))
    arrivals = [own for own in found if own is not None]
    return arrivals if len(arrivals) == len(found) else None


def _seen(problem: POMDPProblem) -> POMDPProblem:
    return replace(problem, models=problem.each(lambda model, _: MDPData.seeing(model)))


def _leads_to(upper: Floats, actions: Ints) -> bool:
    """Whether, in each state where some vector is finite, this action's alone is the least."""
    least = upper.min(axis=0)
    is_right = (upper.argmin(axis=0) == actions) & ((upper == least).sum(axis=0) == 1)
    return bool((is_right | (least == np.inf)).all())


def _check_start(problem: POMDPProblem, inverse: Revealed) -> None:
    model = problem.first
    parts = model.space.parts(model.start[None])[0]
    if not ActionMask(inverse.lower[0] < np.inf).stuck(parts, np.zeros(parts.shape[0])).any():
        return
    if (
        problem.is_undiscounted
        and not ActionMask(np.isfinite(model.costs)).stuck(parts, np.zeros(parts.shape[0])).any()
    ):
        is_lost = (inverse.lower[0] == np.inf).all(axis=0) & (model.start > 0)
        origin = f"the state {quoted(model.state_names[int(is_lost.argmax())])}" if is_lost.any() else "the start"
        raise ModelError(
            f"with discount 1 the total is not bounded: from {origin}, no policy is sure to end the process or to stop "
            f"paying. Make each trap an end, or {ADVICE}"
        )
    actions, states = np.nonzero(np.isinf(model.costs) & (model.start > 0))
    example = ""
    if len(actions):
        example = f" (as {quoted(model.action_names[actions[0]])} is in {quoted(model.state_names[states[0]])})"
    raise ModelError(
        f"no action is allowed at the start: each is forbidden in a state that it leaves possible{example}, or can "
        "lead to a dead end, where nothing is allowed"
    )

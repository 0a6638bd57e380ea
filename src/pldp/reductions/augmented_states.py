"""Observations that depend on the state before the move, reduced to ones that do not, by augmenting the states.

`models/pomdp/arrivals.py` makes the copies of the states. The solution is stored over the states themselves.

A plan's values on the copies of a state all bound its cost from that state, so the least of them does. The search's
lower bound stays over the copies. The first of those are the states themselves, so it is true at a user's belief as it
is.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets, runs
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.models.problem import AnyProblem, POMDPProblem, as_pomdp, is_pomdp
from pldp.reductions.protocol import (
    AnyRequest,
    Checked,
    ExactReduction,
    Inversion,
    MixtureProver,
    Request,
    terminal_over_copies,
)
from pldp.solutions.result import Result
from pldp.values.protocols import ValueFunction
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.search_bound import SearchBound

_Change = Callable[[Ints, Floats], tuple[Ints, Floats]]
"""From a block's states and matrix to new ones."""


class AugmentedStates(ExactReduction):
    def applies(self, request: Request) -> bool:
        """Partitions and the evaluation of a given policy take such observations as they are."""
        problem = request.problem
        if not is_pomdp(problem) or request.method == "partition" or request.evaluates:
            return False
        return any(model.move_observations for model in problem.models)

    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]:
        problem = as_pomdp(request.problem)
        copies = problem.augmented()
        assert copies is not None
        reduced, origins = copies
        terminal = terminal_over_copies(problem, request.terminal, origins)
        return replace(request, problem=reduced, terminal=terminal), functools.partial(_over_states, problem, origins)

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        """Nothing is stored. The solution is spread over the copies, where its own check shows whether it is true."""
        if solution.inverse or not is_pomdp(problem):
            return Checked(problem, solution)
        return Checked(*over_augmented_states(problem, solution))


def _over_states(problem: POMDPProblem, origins: Ints, solution: Result) -> Result:
    """A solution of the problem, from one over its copies."""

    def least(members: Ints, matrix: Floats) -> tuple[Ints, Floats]:
        order = np.argsort(origins[members], kind="stable")
        states, first = np.unique(origins[members[order]], return_index=True)
        return states, np.minimum.reduceat(matrix[order], first, axis=0)

    return _moved(problem, solution, solution.start[: len(problem.first.start)], least, least)


def over_augmented_states(problem: POMDPProblem, solution: Result) -> tuple[POMDPProblem, Result]:
    """Both over copies of the states, if the problem needs them and the solution holds vectors."""
    first = solution.stages[0]
    if not isinstance(first.function, AlphaVectors) or not (copies := problem.augmented()):
        return problem, solution
    problem, origins = copies
    every = np.arange(len(origins))

    def spread(among: Ints) -> _Change:
        by_state = among[np.argsort(origins[among], kind="stable")]
        starts = offsets(np.bincount(origins[among], minlength=len(solution.start)))

        def change(members: Ints, matrix: Floats) -> tuple[Ints, Floats]:
            places, source = runs(starts, members)
            order = np.argsort(by_state[places], kind="stable")
            return by_state[places[order]], matrix[source[order]]

        return change

    searched = (
        every if first.lower_bound is None else np.intersect1d(every, as_kind(first.lower_bound, SearchBound).part)
    )
    if not all(
        np.isin(as_kind(stage.function, AlphaVectors).members, origins[searched]).all() for stage in solution.stages
    ):
        searched = every  # No value that the solution reports may escape a check.
    start = np.pad(solution.start, (0, len(origins) - len(solution.start)))
    return problem, _moved(problem, solution, start, spread(searched), spread(every))


def _moved(problem: POMDPProblem, solution: Result, start: Floats, of_stage: _Change, of_previous: _Change) -> Result:
    def changed(function: ValueFunction, change: _Change) -> AlphaVectors:
        plans = as_kind(function, AlphaVectors)
        blocks = [change(*plans.block(b)[::2]) for b in range(len(plans.member_start) - 1)]
        return replace(
            plans,
            states=len(start),
            member_start=offsets([len(members) for members, _ in blocks]),
            members=ints(np.concatenate([members for members, _ in blocks])),
            values=np.concatenate([matrix.ravel() for _, matrix in blocks]),
            idle=ints(change(plans.idle, np.zeros((len(plans.idle), 0)))[0]) if len(plans.idle) else plans.idle,
        )

    functions = [changed(stage.function, of_stage) for stage in solution.stages]
    return replace(
        solution,
        stages=[replace(old, function=new, policy=new) for old, new in zip(solution.stages, functions, strict=True)],
        previous=None if solution.previous is None else changed(solution.previous, of_previous),
        start=start,
        space=problem.first.space,
        fingerprint=problem.fingerprint,
        problem=problem,
    )

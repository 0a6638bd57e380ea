"""An engine or a reduction is added by a line in a registry, as docs/architecture.md shows."""

from dataclasses import replace

import numpy as np
import pytest

import pldp
from pldp.models.criteria import FINITE_HORIZON
from pldp.models.problem import Problem, is_pomdp
from pldp.reductions.protocol import Checked, ExactReduction
from pldp.solutions.incumbent import Incumbent, standing_of
from pldp.solutions.stage import Stage
from pldp.strategies import registry, walk
from pldp.strategies.job import Engine, Refusal
from pldp.values.vectors.alpha_vectors import AlphaVectors


def one_step(job):
    """With one decision, each action's costs are a vector of the solution."""
    if not is_pomdp(job.problem) or job.problem.horizon != 1:
        return Refusal("the method 'myopic' is for a POMDP with one step")
    return run(job.problem)


def run(problem):
    costs = problem.first.costs
    vectors = AlphaVectors.of(costs, np.arange(len(costs)))
    incumbent = Incumbent("myopic", [Stage(vectors, vectors, 0.0, 1e-9, 1e-9)], AlphaVectors.of(0 * costs[:1]))
    incumbent.iterations = 1
    yield standing_of(problem, incumbent)
    return incumbent


def test_a_new_engine_is_picked_saved_and_verified(tiger, monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "ENGINES", (*registry.ENGINES, Engine(("myopic",), (FINITE_HORIZON,), one_step)))
    reports = []
    pldp.solve(tiger, horizon=1, method="myopic", progress=reports.append).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    assert (solution.method, solution.action("left"), reports[-1].method) == ("myopic", "open_right", "myopic")
    assert solution.value() == pytest.approx(-1) and pldp.verify(tiger, solution).ok
    with pytest.raises(pldp.ModelError, match="with one step"):
        pldp.solve(tiger, horizon=2, method="myopic")


def test_an_engine_gets_no_criterion_that_it_does_not_list(tiger, monkeypatch):
    eager = Engine(("myopic",), (FINITE_HORIZON,), lambda job: run(job.problem))
    monkeypatch.setattr(registry, "ENGINES", (*registry.ENGINES, eager))
    with pytest.raises(pldp.ModelError, match="does not take a problem with a discount below 1"):
        pldp.solve(tiger, method="myopic")


class NoFuture(ExactReduction):
    """With discount 0, only the first step counts."""

    def applies(self, request):
        return request.problem.horizon is None and request.problem.first.discount == 0

    def apply(self, request):
        reduced = replace(request, problem=Problem(request.problem.models, 1))
        return reduced, lambda solution: replace(solution, horizon=None, method=f"{solution.method} for one step")

    def check(self, problem, solution, budget, mixtures):
        return Checked(problem, solution)


def test_a_new_reduction_is_walked_by_solve_and_by_evaluate(monkeypatch):
    monkeypatch.setattr(walk.solved, "__defaults__", ((NoFuture(), *walk.CHAIN),))
    model = pldp.load(pldp.example("tiger"), discount=0)
    for solution in (pldp.solve(model), pldp.evaluate(model, "listen")):
        assert solution.method.endswith("for one step") and solution.value() == pytest.approx(-1)

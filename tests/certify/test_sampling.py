"""`verify` notices a look-up that does not give what the solution holds, and accepts pldp's own solutions."""

from dataclasses import replace

import numpy as np
import pytest

import pldp
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.rationals import Rational
from pldp.polyhedra.reading import Reader
from pldp.values.boxes.boxes import Boxes
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.sawtooth import Sawtooth

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")


def oblique(level=1.0):
    actions = {"a": {"cost": "0 if x + y >= level else 10", "outcomes": [{"probability": 1}]}}
    actions["b"] = {"cost": 5, "outcomes": [{"probability": 1}]}
    domain, keys = ["0 <= x <= 1", "0 <= y <= 1"], {"parameters": {"level": level}, "start": [level / 2] * 2}
    return pldp.Program(variables=["x", "y"], domain=domain, discount=0.9, actions=actions, **keys)


def solved(kind, pump):
    if kind == "rule":
        return pump, pldp.evaluate(pump, "replace if step % 3 == 2 else run", horizon=4)
    if kind == "forbidding":
        costs = np.array(pump.costs)
        costs[1, 2] = np.inf
        pump = pldp.POMDP(transitions=pump.transitions, observations=pump.observations, costs=costs, discount=0.5)
        return pump, pldp.solve(pump, 0.1, method="search")
    if kind in ("cells", "boxes"):
        return oblique(), pldp.solve(oblique(), method="partition" if kind == "cells" else "search")
    return pump, pldp.solve(pump, 0.5, method=kind, horizon=3 if kind == "partition" else None)


KINDS = ["envelope", "search", "partition", "cells", "boxes", "rule", "forbidding"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", ["lower", "upper", "value", "action"])
def test_a_wrong_answer_is_noticed(kind, fault, pump, monkeypatch):
    model, solution = solved(kind, pump)
    assert pldp.verify(model, solution).ok
    bounds, value, action, names = pldp.Solution.bounds, pldp.Solution.value, pldp.Solution.action, model.action_names
    changes = {
        "lower": ("bounds", lambda *given: (bounds(*given)[0] + 1e-6, bounds(*given)[1])),
        "upper": ("bounds", lambda *given: (bounds(*given)[0], bounds(*given)[1] - 1e-6)),
        "value": ("value", lambda *given: value(*given) - 1e-6),
        "action": ("action", lambda *given: np.array([names[names.index(name) - 1] for name in action(*given)])),
    }
    monkeypatch.setattr(pldp.Solution, *changes[fault])
    check = pldp.verify(model, solution)
    assert not check.ok and "is not the one that it holds" in check.message


@pytest.mark.parametrize("level", [1.0, 7 * 0.1])
def test_a_look_up_without_the_tolerance_is_noticed(level, monkeypatch):
    model = oblique(level)
    solution = pldp.solve(model, method="search")
    monkeypatch.setattr(Reader, "meant", lambda _, state, planes=(): (*map(Rational, state.tolist()), 1))
    assert not pldp.verify(model, solution).ok


def test_a_fault_only_beside_a_tie_is_noticed(pump, monkeypatch):
    solution = pldp.solve(pump)
    monkeypatch.setattr(AlphaVectors, "ranked", property(lambda plans: _with_a_handicap(plans, 1e-6)))
    assert "action" in pldp.verify(pump, solution).message


def _with_a_handicap(plans, size):
    return replace(plans, values=plans.values + size * np.tile(plans.actions, plans.states))


@pytest.mark.parametrize("kind", [Sawtooth, InterpolationBound])
def test_an_optimistic_bound_that_is_read_too_high_is_noticed(kind, pump, monkeypatch, request):
    if kind is InterpolationBound:
        request.getfixturevalue("interpolation_only")
    solution, evaluate = pldp.solve(pump, 0.5, method="search"), kind.evaluate
    assert isinstance(solution._inner.stages[0].lower_bound, kind)
    monkeypatch.setattr(kind, "evaluate", lambda lower_bound, rows: evaluate(lower_bound, rows) + 1e-7)
    assert "optimistic bound that it reports" in pldp.verify(pump, solution).message


def test_a_solution_that_ends_and_was_cut_short():
    actions = {
        "go": {"cost": 1, "outcomes": [{"probability": 1, "next": {"x": "x/2"}}]},
        "stop": {"cost": 1, "outcomes": [{"probability": 1, "end": True}]},
    }
    model = pldp.Program(variables=["x"], domain=["0 <= x <= 1"], start=[1], horizon=2, terminal=-1, actions=actions)
    check = pldp.verify(model, pldp.solve(model, method="partition", time_limit=0))
    assert check.ok and check.lower <= 1 <= check.upper


@pytest.mark.parametrize("method", ["envelope", "partition"])
def test_a_horizon_with_terminal_values_that_was_cut_short(method):
    model = pldp.POMDP(transitions=[np.eye(2)], observations=[np.eye(2)], costs=[[0, 1]], start=[0.5, 0.5])
    solution = pldp.solve(model, horizon=1, terminal=[[6, -8], [9, 9]], method=method, time_limit=0)
    check = pldp.verify(model, solution)
    assert solution.status == "time limit" and check.ok and check.lower <= -0.5 <= check.upper


def test_a_search_with_no_discount_from_another_start():
    def chain(start):
        moves = [np.eye(3)[[2, 2, 2]]]
        return pldp.POMDP(transitions=moves, observations=[np.eye(3)], costs=[[1, 2, 0]], discount=1, start=start)

    check = pldp.verify(chain([0, 1, 0]), pldp.solve(chain([1, 0, 0]), method="search"))
    assert check.ok and check.lower <= 2 <= check.upper


def test_many_idle_states_are_stored_once():
    model = pldp.POMDP.from_functions(
        start={"toss": 1},
        actions=["H", "T"],
        discount=1,
        transition=lambda s, _: {"H": 0.5, "T": 0.5} if s == "toss" else {0 if s in ("H", "T") else min(s + 1, 500): 1},
        observation=lambda *move: {move[2]: 1},
        cost=lambda s, a, *_: 2 - (a == s) if s in ("H", "T") else 0,
    )
    solution = pldp.solve(model, method="search")
    assert solution.value() == pytest.approx(1) and pldp.verify(model, solution).ok
    assert solution.value({"H": 0.5, 400: 0.5}) == pytest.approx(0.5)
    assert len(solution._inner.stages[0].function.members) < 2 * len(model.start)


def test_boxes_that_are_all_marked_as_outside():
    outcomes = [{"probability": 0.5, "next": {"x": "x/2"}}, {"probability": 0.5, "end": True}]
    actions = {"a": {"cost": "1 + x", "outcomes": outcomes}}
    model = pldp.Program(variables=["x"], domain=["0 <= x <= 1"], discount=1, actions=actions)
    solution = pldp.solve(model, method="search")
    boxes = solution._inner.parts[0].stages[0].function
    assert isinstance(boxes, Boxes)
    boxes.actions[:] = OUTSIDE
    assert not pldp.verify(model, solution).ok

"""A changed solution is refused, or everything that it reports is still true."""

import io
import json
import math
import random
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from oracles import beliefs, check_lookahead, grid_points, over_histories, pointwise, random_pomdp

import pldp
from pldp.expressions.operations import OUTSIDE, UNDECIDED
from pldp.values.vectors.alpha_vectors import AlphaVectors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
MACHINE = {
    "variables": ["x"],
    "domain": ["0 <= x <= 1"],
    "discount": 0.5,
    "actions": {
        "run": {"cost": "3 if x > 0.5 else x", "outcomes": [{"probability": 1, "next": {"x": "0.5*x + 0.45"}}]},
        "mend": {"cost": 1.5, "allowed": "x > 0.25", "outcomes": [{"probability": 1, "next": {"x": 0}}]},
    },
}


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        arrays = {name: np.load(io.BytesIO(archive.read(name))) for name in archive.namelist() if name[-4:] == ".npy"}
        return json.loads(archive.read("header.json")), arrays


def write(path, header, arrays):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                np.save(member, array)


def changed_array(array, chance):
    array = array.copy()
    if not array.size:
        return array[None]
    place = chance.choice([chance.randrange(array.size), chance.randrange(array.size), slice(None)])
    old = array.flat[place]
    if array.dtype.kind == "f":
        options = [old + 0.3, old - 0.3, old + 1e-7, old - 1e-7, old * 2.5e-12, old * 1.5, -old, 1e16, -1e16, 0]
    elif array.dtype.kind == "u":  # Exact numbers, as text.
        options = list(b"0123456789f-/")
    else:
        options = [~old, 0, 1, *([old + 1, old - 1] if array.dtype.kind == "i" else [])]
    array.flat[place] = chance.choice(options)
    return array


def changed_value(value, chance):
    if isinstance(value, list | dict) and value and chance.random() < 0.9:
        value, key = value.copy(), chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = changed_value(value[key], chance)
        return value
    if isinstance(value, bool):
        return not value
    if isinstance(value, float):
        return chance.choice([value + 0.3, value - 0.3, value / 100, -value, 0.0, math.inf, math.nan])
    words = ["imported", "converged", "start", "everywhere", "cost", "reward", "rounded", "exact", "search"]
    return chance.choice(words if isinstance(value, str) else [None, 0, 1, 2, 4, [], "exact"])


def changes(header, arrays, tries):
    for place, key in enumerate([*header, *["parts" if "parts" in header else "stages"] * 5, *arrays]):
        for seed in range(tries):
            chance = random.Random(f"{place} {seed}")
            if key in header:
                yield key, header | {key: changed_value(header[key], chance)}, arrays
            else:
                yield key, header, arrays | {key: changed_array(arrays[key], chance)}


def tampered(request, path):
    """Each change to the file that still loads."""
    for key, header, arrays in changes(*parts_of(path), max(request.config.getoption("fuzz") // 200, 1)):
        write(path, header, arrays)
        try:
            solution = pldp.load_solution(path)
        except pldp.ModelError:
            continue
        yield key, solution


@cache
def case(method):
    """A model, some states, and `ahead(x, steps, end, policy)`, which is a value by brute force."""
    if method in ("program", "boxes"):
        points = [[float(x)] for (x,) in grid_points(MACHINE, 8)]
        return pldp.Program(**MACHINE), points, lambda x, *rest: pointwise(MACHINE, x, *rest)
    model = random_pomdp(7, discount=0.5, states=2, actions=2, observations=2)
    if method == "linked":  # The informed bound is not enough for this one.
        moves, signals = [[0.9, 0.1], [0.2, 0.8]], [[0.7, 0.3], [0.4, 0.6]]
        model = pldp.POMDP(transitions=[moves] * 2, observations=[signals] * 2, costs=1 - np.eye(2), discount=0.5)
    return model, beliefs(model, 1), lambda x, steps, *rest: over_histories([model] * steps, x, *rest)


@cache
def optimum(method, index, steps):
    _, points, ahead = case(method)
    return ahead(points[index], steps, lambda _: 0.0, None)


def check_truth(method, solution):
    _, points, ahead = case(method)
    for index, x in enumerate(points):
        lower, upper = solution.bounds(x)
        if solution.horizon:
            for step in range(solution.horizon):
                low, high = solution.bounds(x, step)
                assert low - 1e-13 <= optimum(method, index, solution.horizon - step) <= high + 1e-13
            assert ahead(x, solution.horizon, lambda _: 0.0, solution.action) <= upper + 1e-13
        else:
            check_lookahead(lambda x, end, policy: ahead(x, 1, end, policy), solution, x)
            best = reference(method).bounds(x)
            assert lower <= best[1] and best[0] <= upper
        assert solution.scope == "start" or upper - lower <= solution.error_bound + 1e-13
    assert np.diff(solution.bounds()) <= solution.error_bound + 1e-13


@cache
def reference(method):
    return pldp.solve(case(method)[0], 1e-7)


@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("method", ["envelope", "partition", "search", "linked", "program", "boxes"])
def test_every_array_and_header_field(request, tmp_path, method, horizon):
    model, path, verdicts = case(method)[0], tmp_path / "s.pldp", []
    if method == "linked":
        request.getfixturevalue("interpolation_only")
    solver = {"program": "auto", "boxes": "search", "linked": "search"}.get(method, method)
    pldp.solve(model, 0.001 if method == "linked" else 0.05, horizon=horizon, method=solver).save(path)
    assert any("link_weight" in name for name in parts_of(path)[1]) == (method == "linked")
    for key, solution in tampered(request, path):
        verdicts.append(pldp.verify(model, solution, threads=1).ok)
        if verdicts[-1] and solution._inner.evaluates:
            assert "optimal" not in pldp.verify(model, solution).message
        elif verdicts[-1]:
            try:
                check_truth(method, solution)
            except AssertionError as error:
                raise AssertionError(f"a change to {key} was accepted") from error
    assert any(verdicts) and not all(verdicts)


def restated_case(kind):
    """A model, its solution, and a few states with their true values."""
    if kind in ("boxes", "partitions"):
        model = pldp.load(FIXTURES / "v4/offers.toml")
        method = "search" if kind == "boxes" else "partition"
        return model, pldp.solve(model, 0.3, method=method), [([0], 0.8), ([0.9], 0.9)]
    if kind == "free loop":
        return (model := pldp.load(FIXTURES / "v4/coin.pomdp")), pldp.solve(model, 0.1), [([0.5, 0.5, 0], 1)]
    arrays = {"transitions": [np.eye(2)] * 2, "observations": [[[0.5, 0.5], [1, 0]]] * 2, "start": [0.5, 0.5]}
    model = pldp.POMDP(**arrays, costs=[[0, 0], [-1, np.inf]], discount=0.5)
    truths = [([0.5, 0.5], -1 / 3), ([1, 0], -2), ([0, 1], 0), ([1 - 1e-9, 1e-9], -2 / 3 * (1 - 1e-9))]
    if kind == "rule":
        return model, pldp.evaluate(model, "'0' if x['1'] > 0 else '1'"), truths
    return model, pldp.solve(model, 0.01, method=kind), truths


@pytest.mark.parametrize("kind", ["envelope", "search", "partition", "rule", "free loop", "boxes", "partitions"])
def test_every_array_and_header_field_of_a_solution_with_parts(request, tmp_path, kind):
    (model, solution, truths), path, verdicts = restated_case(kind), tmp_path / "s.pldp", []
    solution.save(path)
    for key, solution in tampered(request, path):
        verdicts.append(pldp.verify(model, solution, threads=1).ok)
        for x, truth in truths if verdicts[-1] else []:
            lower, upper = solution.bounds(x)
            assert lower - 1e-13 <= truth <= upper + 1e-13, key
            assert solution.scope == "start" or upper - lower <= solution.error_bound + 1e-13, key
            assert kind in ("boxes", "partitions", "free loop") or not x[1] or solution.action(x) == "0", key
    assert any(verdicts) and not all(verdicts)


NEWEST = json.loads((FIXTURES / "v5/expected.json").read_text())


@pytest.mark.parametrize("name", ["search-ending", "proper-rule", "threshold-boxes", "unsolved-program"])
def test_every_array_and_header_field_of_version_5(request, tmp_path, name):
    stored, path, verdicts = FIXTURES / f"v5/{name}.pldp", tmp_path / "s.pldp", []
    model, true = pldp.load(FIXTURES / NEWEST[stored.name]["model"]), {"search-ending": 70 / 17, "proper-rule": 70 / 17}
    path.write_bytes(stored.read_bytes())
    for key, solution in tampered(request, path):
        verdicts.append(pldp.verify(model, solution, threads=1).ok)
        if verdicts[-1] and key != "baseline":
            lower, upper = solution.bounds(model.start)
            assert lower <= true.get(name, 0.4374) <= upper, key
    assert any(verdicts) and not all(verdicts)


@pytest.mark.parametrize(
    "name", ["table", "table-horizon", "table-random", "table-total", "table-average", "revealed", "envelope-average"]
)
def test_every_array_and_header_field_of_a_finite_model_or_an_average(request, tmp_path, name):
    stored, path, verdicts = FIXTURES / f"v5/{name}.pldp", tmp_path / "s.pldp", []
    model, true = pldp.load(FIXTURES / NEWEST[stored.name]["model"]), pldp.load_solution(stored)
    path.write_bytes(stored.read_bytes())
    for key, solution in tampered(request, path):
        verdicts.append(pldp.verify(model, solution, threads=1).ok)
        if verdicts[-1]:
            for x in (model.start, NEWEST[stored.name]["x"]):
                assert solution.bounds(x)[0] <= true.bounds(x)[1] and true.bounds(x)[0] <= solution.bounds(x)[1], key
    assert any(verdicts) and not all(verdicts)


def change(solution, **fields):
    solution._inner.stages[0] = replace(solution._inner.stages[0], **fields)


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_the_status_imported_excuses_nothing(tiger, method):
    solution = pldp.solve(tiger, 0.1, method=method)
    change(solution, offset=solution._inner.stages[0].offset - 50)
    solution._inner.status = "imported"
    assert not pldp.verify(tiger, solution).ok


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
@pytest.mark.parametrize("side", ["below", "above"])
def test_bounds_that_are_wider_than_the_error_bound_are_refused(tiger, method, side):
    solution = pldp.solve(tiger, 0.1, method=method)
    for width in (1, math.inf):
        change(solution, **{side: width})
        assert "overstated" in pldp.verify(tiger, solution).message


def test_a_huge_dominated_vector_buys_no_allowance(tiger):
    solution = pldp.solve(tiger, 0.1)
    inner, stage = solution._inner, solution._inner.stages[0]
    inner.previous = AlphaVectors.of(np.vstack([inner.previous.dense(), [1e16, 1e16]]))
    assert pldp.verify(tiger, solution).ok
    change(solution, offset=stage.offset - 10)
    assert not pldp.verify(tiger, solution).ok


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("part", ["informed", "corners", "point_value"])
def test_the_optimistic_side_of_a_search_is_checked(tiger, horizon, part):
    solution = pldp.solve(tiger, 0.01, method="search", horizon=horizon)
    lower_bound = solution._inner.stages[0].lower_bound
    change(solution, lower_bound=replace(lower_bound, **{part: getattr(lower_bound, part) + 10}))
    assert "optimistic side" in pldp.verify(tiger, solution).message


def test_scaling_the_planes_of_a_version_1_file_moves_no_boundary(request, tmp_path):
    folder = request.config.rootpath / "tests/fixtures/v1"
    header, arrays = parts_of(folder / "partition.pldp")
    write(tmp_path / "s.pldp", header, {k: v * 2.5e-12 if "planes" in k else v for k, v in arrays.items()})
    scaled, true = pldp.load_solution(tmp_path / "s.pldp"), pldp.load_solution(folder / "partition.pldp")
    points = np.random.default_rng(0).random((200, 2)) / 2
    assert np.allclose(scaled.bounds(points), true.bounds(points))


@pytest.mark.parametrize(("name", "truth"), [("landing", 4.0951), ("resting", 0)])
def test_a_false_bound_that_was_stored_in_version_1_is_refused(request, name, truth):
    path = request.config.rootpath / "tests/fixtures/false" / name
    solution = pldp.load_solution(path.with_suffix(".pldp"))
    result = pldp.verify(pldp.load(path.with_suffix(".toml")), solution)
    assert solution.bounds()[0] > truth + 0.5 and not result.ok and "solve the model again" in result.message


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("part", ["lower", "upper", "outside", "action", "conditions", "least"])
def test_each_claim_about_boxes_is_checked(horizon, part):
    model = pldp.Program(**MACHINE)
    solution = pldp.solve(model, 1e-3, horizon=horizon, method="search")
    stage = solution._inner.stages[0]
    boxes, at_zero = stage.function, stage.function.locate(np.zeros((1, 1)))
    here = np.arange(len(boxes)) == at_zero
    changed = {
        "lower": {"lower": boxes.lower + here * 2 * (boxes.upper - boxes.lower + 0.01)},
        "upper": {"upper": boxes.upper - here * 2 * (boxes.upper - boxes.lower + 0.01)},
        "outside": {"actions": np.where(here, OUTSIDE, boxes.actions)},
        "action": {"actions": np.where(here, 1, boxes.actions)},
        "conditions": {"actions": np.where(here, UNDECIDED, boxes.actions), "conditions": boxes.conditions[::-1]},
        "least": {"least": 0.01},
    }[part]
    assert pldp.verify(model, solution).ok
    solution._inner.stages[0] = replace(stage, function=replace(boxes, **changed))
    assert not pldp.verify(model, solution).ok

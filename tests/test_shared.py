"""The public models and programs beside the checkout, against their reference figures."""

import csv
import re
import runpy
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from conftest import SHARED
from oracles import check_lookahead, pointwise

import pldp
from pldp.cli.summary import summary

REFERENCE = SHARED / "models/REFERENCE.tsv"
ROWS = list(csv.DictReader(REFERENCE.read_text().splitlines(), delimiter="\t")) if REFERENCE.exists() else []
EVERYWHERE = """1d tiger.95 cheese.95 parr95.95 paint.95 4x4.95 mini-hall2 marking voicemail weeds sumatran-tiger
heavenhell_1 network web-ad shuttle.95 sawaki replacement 4x3.95 Tiger julia-export""".split()  # noqa: SIM905


def meets(solution, row):
    low, high = float(row["low"]), float(row["high"])
    lower, upper = solution.bounds()
    return lower <= high + 1e-5 * abs(high) and upper >= low - 1e-5 * abs(low)


@pytest.mark.parametrize(
    "row", [row for row in ROWS if "11_11" not in row["file"]], ids=lambda row: f"{row['file']}-{row['horizon']}"
)
def test_reference(shared, row):
    model = pldp.load(shared / "models" / row["file"])
    if row["horizon"] != "inf":
        solution = pldp.solve(model, horizon=int(row["horizon"]))
        assert solution.scope == "everywhere" and solution.error_bound < 1e-5
        assert solution.value() == pytest.approx(float(row["low"]), rel=1e-5)
        return
    searched = pldp.solve(model, 1e-3, method="search", time_limit=0.4)
    assert meets(searched, row) and pldp.verify(model, searched).ok
    if row["file"].rpartition(".")[0] in EVERYWHERE:
        solution = pldp.solve(model)
        assert solution.converged and solution.scope == "everywhere"
        assert meets(solution, row) and pldp.verify(model, solution).ok


def test_a_small_but_hopeless_model_goes_to_the_search(shared):
    assert pldp.solve(pldp.load(shared / "models/curriculum.pomdp"), memory_limit=2).scope == "start"


def test_the_odd_files(shared):
    models = shared / "models"
    with pytest.warns(UserWarning, match="action '0' and state '5' sum to 1.005") as caught:
        pldp.load(models / "tiger-metapopT1.pomdp")
    assert len(caught) == 1
    assert pldp.load(models / "light_maze.pomdp").start[:3].tolist() == [0.5, 0.5, 0]
    with pytest.raises(pldp.ModelError, match=r"discount.*horizon"):
        pldp.solve(pldp.load(models / "ejs4.pomdp"))
    assert (
        pldp.solve(pldp.load(models / "ejs4.pomdp"), horizon=5).value()
        == pldp.solve(pldp.load(models / "ejs4.pomdp", discount=1), horizon=5).value()
    )
    with pytest.raises(pldp.ModelError, match=r"line 5: .* did you mean 'observations'"):
        pldp.load(models / "crowdtp-typo.pomdp")
    with pytest.raises(pldp.ModelError, match="line 41: unknown keyword 'OO'"):
        pldp.load(models / "floatreset.pomdp")


def test_hallway_is_one_model_in_both_formats(shared):
    flat, xml = (pldp.load(shared / "models" / name) for name in ("Hallway.pomdp", "Hallway.pomdpx"))
    assert np.allclose(flat.rewards, xml.rewards, atol=1e-5)
    for one, other in zip(flat.transitions + flat.observations, xml.transitions + xml.observations, strict=True):
        assert abs(one - other).max() < 1e-5


def test_the_answers_in_the_programs(shared):
    knife, selling, market = (
        pldp.solve(pldp.load(shared / f"programs/{name}.toml"), 1e-4) for name in ("knife-edge", "selling", "market")
    )
    points = [[0], [0.5 - 1e-9], [0.5], [0.5 + 1e-9], [1]]
    assert knife.value(points) == pytest.approx([1, 1, 0, 1, 1], abs=1e-4)
    assert knife.action(points).tolist() == ["jump", "jump", "stay", "jump", "jump"]
    x = np.linspace(0, 1, 11)
    assert selling.value(x[:, None]) == pytest.approx(np.maximum(x + 0.9 * 2.518666, 2.518666), abs=1.1e-4)
    assert selling.action([[0.251], [0.253]]).tolist() == ["wait", "sell"]
    assert market.converged and market.bounds()[0] <= 20.9689 and market.bounds()[1] >= 20.9679


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("inventory", ["0", "1.25", "2.75", "4", "4.000001", "10"]),
        ("knife-edge", ["0", "0.5", "0.75"]),
        ("market", ["0.3 0.4 0.3", "0.7 0.1 0.2", "0 1 0", "0.5 0 0.5", "0.4 0.2 0.4", "0.6 0.4 0"]),
    ],
)
def test_the_programs_against_pointwise_recursion(shared, name, points):
    path = shared / f"programs/{name}.toml"
    spec, model = tomllib.loads(path.read_text()), pldp.load(path)
    finite, infinite = pldp.solve(model, horizon=4), pldp.solve(model, 1e-3)
    for text in points:
        point = [Fraction(word) for word in text.split()]
        x = np.array(point, dtype=float)
        assert finite.value(x) == pytest.approx(pointwise(spec, point, 4), abs=1e-8)
        check_lookahead(lambda _, end, policy, point=point: pointwise(spec, point, 4, end, policy), infinite, x)


@pytest.mark.parametrize(
    "name",
    [
        "ordering",
        "lost-sales",
        "lost-sales-units",
        "joint",
        "rover",
        "battery",
        "cascade",
        "economy3",
        "economy4",
        "economy6",
        "switched3",
    ],
)
def test_the_programs_meet_their_references(shared, name):
    rows = (line.split("\t") for line in (shared / "programs/REFERENCE.tsv").read_text().splitlines())
    low, high = next(map(float, row[1:3]) for row in rows if row[0] == f"{name}.toml")
    lower, upper = pldp.solve(pldp.load(shared / f"programs/{name}.toml"), method="search", time_limit=0.6).bounds()
    assert lower <= high * (1 + 1e-5) and low * (1 - 1e-5) <= upper


def test_ordering_reads_as_an_s_s_rule(shared):
    lines = summary(pldp.solve(pldp.load(shared / "programs/ordering.toml"))._inner)
    assert re.fullmatch(
        r"Policy:  -20 <= stock <=? 6.2\d* +order\(39\)  6.2\d* <=? stock <= 50 +wait", "".join(lines[-4:-1])
    )


def test_the_studies_need_no_penalty(shared):
    rocks, screening = (runpy.run_path(str(shared / "studies" / name)) for name in ("rocks.py", "screening.py"))
    for model, low, high in (
        (rocks["rocksample"](penalty=np.inf), 17.63, 19.26),
        (screening["capped"](5, penalty=np.inf), 41.113, 41.146),
    ):
        solution = pldp.solve(model, method="search", time_limit=1)
        assert meets(solution, {"low": low, "high": high}) and pldp.verify(model, solution).ok

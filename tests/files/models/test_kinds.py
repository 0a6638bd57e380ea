"""A solution file is known by its content, whatever it is called."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pldp

FIXTURES = Path(__file__).parents[2] / "fixtures"
ALPHA = "0\n-20 -20\n\n2\n-9 -119\n\n"
SARSOP = """<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- <pomdpx> -->
<Policy version="0.1" type="value" model="R&D/<new>/tiger.pomdp">
<AlphaVector vectorLength="2" numObsValue="1" numVectors="2">
<Vector action="0" obsValue="0">-20 -20 </Vector>
<Vector action="2" obsValue="0">-9 -119 </Vector>
</AlphaVector> </Policy>
"""
ZMDP = """# Planes, with a comment.
{
  policyType => "MaxPlanesLowerBound",
  numPlanes => 2,
  planes => [
    { action => 0, numEntries => 2, entries => [ 0, -20, 1, -20 ] },
    {
      action => 2,
      numEntries => 2,
      entries => [
        1, -119,
        0, -9
      ]
    }
  ]
}
"""
MASKED = ZMDP.replace("numEntries => 2,\n", "numEntries => 1,\n").replace("1, -119,", "")
TEXTS = {"alpha": ALPHA, "alpha on one line": "0 -20.0 -20.0\n2 -9.0 -119.0\n", "sarsop": SARSOP, "zmdp": ZMDP}
POINTS = [[1, 0], [0.95, 0.05], [0.5, 0.5], [0, 1]]


def command(*words, text=None):
    return subprocess.run([sys.executable, "-m", "pldp", *words], capture_output=True, text=True, input=text)


@pytest.mark.parametrize("name", ["policy.out", "s", "s.alpha", "s.policy", "s.pldp", "s.alpha12", "s.txt.gz"])
@pytest.mark.parametrize("kind", TEXTS)
def test_vectors_under_any_name(tiger, tmp_path, kind, name):
    path, data = tmp_path / name, TEXTS[kind].encode()
    path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    solution = pldp.load_solution(path, tiger)
    assert solution.value(POINTS) == pytest.approx([-9, -14.5, -20, -20])
    assert solution.action(POINTS).tolist() == [tiger.action_names[a] for a in (2, 2, 0, 0)]
    with pytest.raises(pldp.ModelError, match="this is a solution, where a model is needed"):
        pldp.load(path)


@pytest.mark.parametrize("name", ["s.zip", "s.policy", "s.pomdp"])
def test_a_pldp_file_under_any_name(tmp_path, name):
    (tmp_path / name).write_bytes((FIXTURES / "v1/envelope.pldp").read_bytes())
    assert pldp.load_solution(tmp_path / name).value() == pldp.load_solution(FIXTURES / "v1/envelope.pldp").value()
    with pytest.raises(pldp.ModelError, match=r"this is a solution .* where a model is needed"):
        pldp.load(tmp_path / name)


def test_the_commands_go_by_content(tmp_path):
    (tmp_path / "policy.out").write_text(SARSOP)
    (tmp_path / "old.bak").write_bytes((FIXTURES / "v1/envelope.pldp").read_bytes())
    assert json.loads(command("query", "example:tiger", tmp_path / "policy.out", "--json").stdout)["value"] == -20
    solved = command("solve", "example:tiger", "--horizon", "1", "--terminal", tmp_path / "policy.out", "--json")
    assert json.loads(solved.stdout)["value"] == pytest.approx(-20)
    other = "solve", FIXTURES / "v1/pump.pomdp", "--discount", "0.5", "--horizon", "1", "--json", "--terminal"
    renamed, named = (command(*other, path) for path in (tmp_path / "old.bak", FIXTURES / "v1/envelope.pldp"))
    assert json.loads(renamed.stdout)["value"] == json.loads(named.stdout)["value"]


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="standard input has no name here")
def test_a_pipe_is_read_once():
    assert json.loads(command("query", "example:tiger", "/dev/stdin", "--json", text=ALPHA).stdout)["value"] == -20


def test_a_plane_is_worth_the_worst_on_states_that_it_leaves_out(tiger, tmp_path):
    (tmp_path / "s").write_text(MASKED)
    solution, worst = pldp.load_solution(tmp_path / "s", tiger), -100 / (1 - 0.95)
    assert solution.value([*POINTS, [0.999, 0.001]]) == pytest.approx([-9, -20, -20, -20, -9 * 0.999 + worst * 0.001])
    result = pldp.verify(tiger, solution)
    assert result.ok and np.isfinite(result.error_bound) and result.lower <= 19.3714 <= result.upper + 1e-4
    with pytest.raises(pldp.ModelError, match="discount below 1"):
        pldp.load_solution(tmp_path / "s", pldp.load(pldp.example("tiger"), discount=1))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.pg", "0 1  0 1 \n1 0  1 0 \n", "policy graph .* give the .alpha file"),
        ("s.pg3", "0 1  - 1 \n1 0  X 0 \n", "policy graph"),
        ("s", "0 0  0 \n", "policy graph"),
        ("s.policy", pldp.example("tiger").read_text(), "this is a model, where a solution is needed"),
        ("s.toml", pldp.example("reservoir").read_text(), "this is a model"),
        ("s.xml", (FIXTURES / "ferry.pomdpx").read_text(), "this is a model"),
        ("s.txt", "Dear reader,", "not a solution: expected a .pldp file"),
        ("s.pldp", "Dear reader,", "not a pldp solution, or damaged"),
        ("s", ZMDP.replace("Bound", "BoundWithObservedState"), "line 3: of ZMDP's layout only the policyType"),
        ("s", ZMDP.replace("Planes => 2", "Planes => 3"), "line 15: numPlanes is 3 but there are 2"),
        ("s", ZMDP.replace("action => 2", "action => 3"), "line 8: 'action' must be a whole number from 0 to 2"),
        ("s", ZMDP.replace("action => 2", "acton => 2"), "line 8: expected 'action' .* not 'acton'"),
        ("s", ZMDP.replace("-119", "-119,5"), "line 10: 2 entries need 4 numbers"),
        ("s", ZMDP.replace("-119", "nan"), "line 11: 'nan' is not a number"),
        ("s", ZMDP.replace("0, -9", "1, -9"), "line 10: .* distinct whole numbers below 2"),
        ("s", ZMDP.replace("0, -9", "2, -9"), "line 10: .* distinct whole numbers below 2"),
        ("s", ZMDP[: ZMDP.index("0, -9")], "line 10: the file ends"),
        ("s", ZMDP + ZMDP, "line 18: unexpected '{'"),
        ("s.policy", "My policy\n" + ZMDP, "line 1: expected '{' in ZMDP's layout, not 'My'"),
    ],
    ids=range(19),
)
def test_refusals(tiger, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(pldp.ModelError, match=f"{name}: .*{message}"):
        pldp.load_solution(tmp_path / name, tiger)

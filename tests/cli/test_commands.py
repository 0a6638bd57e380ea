import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from oracles import random_pomdp

import pldp
from pldp.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def command(line, *more, status=0):
        monkeypatch.setattr(sys, "argv", ["pldp", *line.split(), *more])
        with pytest.raises(SystemExit) as end:
            main()
        out, err = capsys.readouterr()
        assert (end.value.code or 0) == status, err
        return json.loads(out) if "--json" in line and not status else out + err

    return command


def test_the_summary(run):
    text = run("solve example:paper --epsilon 1e-6")
    assert "-19.13793" in text and "at every belief" in text
    assert "0 <= P(x1) < 0.285714   a2" in text and "0.285714 <= P(x1) <= 1  a1" in text
    assert "start belief only" in run("solve example:pump --method search")
    assert "time limit cut the solve short" in run("solve example:pump --time-limit 0")


def test_a_point_is_an_interval_of_its_own(run):
    stay = "outcomes = [{probability = 1}]\n"
    Path("m.toml").write_text(
        'variables = ["x"]\ndomain = ["0 < x <= 1"]\n'
        f'[actions.a]\ncost = "abs(x - 0.2)"\n{stay}[actions.b]\ncost = "-1 if x == 0.5 else 9"\n{stay}'
    )
    assert [line.split() for line in run("solve m.toml --horizon 1").splitlines()[5:8]] == [
        line.split() for line in ("0 < x < 0.5 a", "x = 0.5 b", "0.5 < x <= 1 a")
    ]


def test_json(run):
    result = run("solve example:tiger --json --k inf --discount 0.75 -o t.alpha -o t.pg")
    assert {
        "converged",
        "scope",
        "error_bound",
        "value",
        "lower",
        "upper",
        "action",
        "pieces",
        "iterations",
        "seconds",
    } <= set(result)
    assert result["lower"] <= 1.93344 <= result["upper"] + 1e-5 and result["action"] == "listen"
    assert len(Path("t.pg").read_text().splitlines()) == result["pieces"]


def test_from_a_solution_to_a_decision(run):
    run("examples all")
    value = run("solve reservoir.toml --set fine=30 --discount 0.7 -o r.pldp --json")["value"]
    assert "Verified" in run("verify reservoir.toml r.pldp")
    assert "another model" in run("verify pump.pomdp r.pldp", status=1)
    assert run("query reservoir.toml r.pldp --json")["value"] == value
    assert "loses" in run("query reservoir.toml r.pldp --state level=10 --after hold=rain")
    both = run("simulate reservoir.toml r.pldp --json --traces t.csv --rule hold")
    assert (
        abs(both["mean"] - value) < 0.01 + 4 * both["standard_error"]
        and both["rule"]["mean"] < both["solution"]["mean"]
    )
    assert run("evaluate reservoir.toml hold --horizon 1 --json")["value"] == pytest.approx(0)
    run("plot reservoir.toml r.pldp -o r.png")
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert "2 of 3 cases" in run("sweep reservoir.toml --vary wet=0:2:3 --horizon 2 -o rows.csv", status=1)


@pytest.mark.parametrize("name", ["end.alpha", "end.pldp"])
def test_terminal_values_from_a_file(run, name):
    run(f"solve example:pump --horizon 1 -o {name}")
    chained = run(f"solve example:pump --horizon 4 --terminal {name} --json")
    assert chained["value"] == pytest.approx(run("solve example:pump --horizon 5 --json")["value"])


def test_a_graph_that_was_cut_short_is_not_credited_with_the_policys_value(run):
    text = pldp.example("tiger").read_text()
    Path("m.pomdp").write_text(text.replace("listen open_left open_right", "open_left open_right listen"))
    # The steps left undone all link to the first action: listen once, then open a door blindly four times.
    earned = -1 - 45 * sum(0.95**step for step in range(1, 5))
    assert f"reward is {earned:.7g}," in run("solve m.pomdp --horizon 5 --method envelope --time-limit 0 -o m.pg")


def test_convert_info_and_graph(run):
    run("convert example:tiger t.pomdpx")
    assert run("info t.pomdpx --json")["states"] == 2
    assert "19.37137" in run("solve t.pomdpx -o t.pldp -o t.pg -o t.policy")
    assert "within 0.00" in run("verify t.pomdpx t.policy")
    assert "5 nodes" in run("plot t.pomdpx t.pldp -o t.dot")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.pomdp", "missing.pomdp: cannot be read"),
        ("solve example:tigre", "did you mean 'tiger'"),
        ("solve example:tiger --discount 1", "--horizon"),
        ("solve example:tiger --k two", "k must be"),
        ("solve example:tiger -o t.txt", "written as .pldp"),
        ("solve example:tiger -o nowhere/t.pldp", "cannot be written"),
        ("solve example:reservoir -o r.alpha", "written as .pldp"),
        ("solve example:reservoir --set fine", "NAME=VALUE"),
        ("solve example:reservoir --method envelope", "is for POMDPs"),
        ("simulate example:tiger", "give a solution"),
        ("sweep example:reservoir --vary fien=1,2", "did you mean 'fine'"),
        ("convert example:reservoir r.pomdp", "only a POMDP"),
    ],
)
def test_bad_input_is_reported_before_any_result(run, line, message):
    text = run(line, status=2)
    assert message in text and "At the start" not in text


def test_an_edited_example_is_not_overwritten(run):
    Path("tiger.pomdp").write_text("mine")
    run("examples tiger", status=2)
    assert Path("tiger.pomdp").read_text() == "mine"


def test_names_cannot_drive_the_terminal(run):
    Path("m.pomdp").write_text(pldp.example("tiger").read_text().replace("listen", "\x1b[2J[red]x"))
    text = run("solve m.pomdp")
    assert "\x1b" not in text and "[red]x" in text


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [("--help", "numba"), ("solve example:tiger", "matplotlib distributed loky scipy.optimize")],
)
def test_only_what_is_used_is_imported(arguments, unwanted):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pldp", *arguments.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "pldp.cli.main" in imported and not imported & set(unwanted.split())


@pytest.mark.skipif(os.name == "nt", reason="SIGINT cannot be sent to one process")
@pytest.mark.filterwarnings("ignore:SARSOP ignores")
def test_ctrl_c_prints_and_saves_the_result(tmp_path):
    model = random_pomdp(1, states=14, actions=5, observations=8, discount=0.99)
    pldp.save(model, tmp_path / "m.pomdp")
    command = [
        sys.executable,
        "-m",
        "pldp",
        "solve",
        "m.pomdp",
        "--method",
        "search",
        "--epsilon",
        "1e-7",
        "--json",
        "-o",
        "s.pldp",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert any("Ctrl-C" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.read())["status"] == "interrupted" and process.wait() == 130
    assert pldp.verify(model, pldp.load_solution(tmp_path / "s.pldp")).ok


def test_a_missing_argument_gets_a_message(run):
    assert "MODEL" in run("solve", status=2)


def test_compile_says_where_nothing_can_be_kept(run, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", "file/cache")
    assert "set NUMBA_CACHE_DIR" in run("compile", status=2)


def test_an_average_and_its_table(run):
    assert run("solve example:tiger --average --epsilon 1e-5 --json")["value"] == pytest.approx(1.08379, abs=2e-5)
    assert run("evaluate example:tiger listen --average --json")["value"] == pytest.approx(-1)
    text = run("solve example:orders -o orders.pldp -o orders.csv")
    assert "Average cost" in text and Path("orders.csv").read_text().startswith(
        "stock,action,value,lower,upper\n-20,fill"
    )
    assert "Verified: the average" in run("verify example:orders orders.pldp")
    assert "for each period" in run("simulate example:orders orders.pldp --episodes 20")
    assert "Expected cost" in run("solve example:orders --discount 0.9")
    assert "--average" in run("solve example:tiger --discount 1", status=2)
    assert "finitely many states" in run("solve example:reservoir -o table.csv", status=2)


def test_an_mdp_prints_its_policy_by_state(run):
    text = run("solve -o weather.pg", str(Path(__file__).parents[1] / "fixtures/v4/weather.mdp"))
    assert "depends on the state" in text and "wet  coat" in text and "dry  shirt" in text

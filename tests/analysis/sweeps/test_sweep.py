import ast
import csv
import gzip
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import loky
import pytest
from distributed import Client, LocalCluster

import pldp
from pldp.analysis.sweeps import workers

GRID = {"discount": [0.5, 0.8, 1.0], "cost": [1, -3]}


def builder(calls=None):
    def build(discount, cost):
        if calls is not None:
            calls.append((discount, cost))
        return pldp.POMDP(
            transitions=[[[1]]], observations=[[[1]]], costs=[[cost]], discount=discount, action_names=["=go"]
        )

    return build


def check(rows):
    assert [(row["discount"], row["cost"]) for row in rows] == [(d, c) for d in GRID["discount"] for c in GRID["cost"]]
    assert [row["value"] for row in rows[:4]] == pytest.approx([2, -6, 5, -15])
    assert all(row["converged"] is True and row["action"] == "=go" and row["error"] is None for row in rows[:4])
    assert all(row["value"] is None and "--horizon" in row["error"] for row in rows[4:])


def test_local_processes_take_a_closure():
    check(pldp.sweep(builder(), GRID))


def test_a_dask_cluster_by_address():
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        check(pldp.sweep(builder(), GRID, executor=cluster.scheduler_address))


def test_a_rerun_resumes(tmp_path):
    path, calls = tmp_path / "rows.csv", []
    with ThreadPoolExecutor(1) as pool:
        pldp.sweep(builder(), GRID | {"discount": [0.5, 1.0]}, output=path, executor=pool)
        with path.open("a") as file:
            file.write("0.8,1,5.0,4.9")  # As a kill might leave it.
        check(pldp.sweep(builder(calls), GRID, output=path, executor=pool))
        assert sorted(calls) == [(0.8, -3), (0.8, 1), (1.0, -3), (1.0, 1)]
        rows = list(csv.DictReader(path.read_text().splitlines()))
        assert len(rows) == 6 and rows[0]["action"] == "'=go"
        assert pldp.sweep(builder(), GRID, output=path, executor=pool, horizon=1)[0]["value"] == pytest.approx(1)


def test_a_finished_row_is_on_disk_at_once(tmp_path):
    path = tmp_path / "r.csv"

    def build(discount, cost):
        while cost < 0 and len(path.read_text().splitlines()) < 2:  # The second case waits for the first row.
            time.sleep(0.01)
        return builder()(discount, cost)

    with ThreadPoolExecutor(1) as pool:
        rows = pldp.sweep(
            build, [{"discount": 0.5, "cost": 1}, {"discount": 0.5, "cost": -1}], output=path, executor=pool
        )
    assert [row["value"] for row in rows] == pytest.approx([2, -2])


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / "r.csv").write_text("my,data\n1,2\n")
    with pytest.raises(pldp.ModelError, match="other columns"):
        pldp.sweep(builder(), GRID, output=tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text() == "my,data\n1,2\n"


def deadly(die):
    """The case of cost 0 calls `die`."""
    build = builder()
    return lambda cost: build(0.5, cost) if cost else die()


COSTS = {"cost": [1, 0, 2, 3, 4, 5]}
posix = pytest.mark.skipif(os.name == "nt", reason="it needs POSIX signals")


def check_only_the_guilty_failed(rows, cause):
    assert [row["value"] for row in rows] == pytest.approx([2, None, 4, 6, 8, 10])
    assert [bool(row["error"]) for row in rows] == [False, True, False, False, False, False]
    assert cause in rows[1]["error"]


@pytest.mark.parametrize(
    ("die", "cause"),
    [
        (lambda: os._exit(3), "died twice on this case: it exited with status 3"),
        (lambda: sys.exit(4), "SystemExit: 4"),
        pytest.param(lambda: signal.raise_signal(signal.SIGKILL), "killed by SIGKILL", marks=posix),
    ],
    ids=["os._exit", "sys.exit", "SIGKILL"],
)
def test_a_dead_worker_fails_only_its_case_on_a_rerun_too(tmp_path, monkeypatch, die, cause):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        check_only_the_guilty_failed(pldp.sweep(deadly(die), COSTS, output="r.csv"), cause)
        written = {row["cost"]: row["error"] for row in csv.DictReader((tmp_path / "r.csv").read_text().splitlines())}
        assert cause in written.pop("0") and list(written.values()) == [""] * 5


def test_a_case_whose_worker_died_by_chance_is_solved(tmp_path):
    build = builder()

    def once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return build(0.5, 7)

    assert [row["value"] for row in pldp.sweep(deadly(once), COSTS)] == pytest.approx([2, 14, 4, 6, 8, 10])


def test_a_case_that_cannot_be_sent_fails_alone():
    rows = pldp.sweep(deadly(None), {"cost": [1, threading.Lock(), 2, 3, 4, 5]})
    check_only_the_guilty_failed(rows, "cannot be sent to a worker")


def test_the_cases_of_a_broken_pool_are_solved():
    with loky.ProcessPoolExecutor(1) as pool:
        for _ in range(2):  # The second time, it is broken from the start.
            with pytest.warns(UserWarning, match="pool of processes broke"):
                rows = pldp.sweep(deadly(lambda: os._exit(3)), COSTS, executor=pool)
            check_only_the_guilty_failed(rows, "status 3")


def test_a_dask_client_loses_only_the_guilty_case_and_stays_open():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        rows = pldp.sweep(deadly(lambda: os._exit(3)), COSTS, executor=client)
        check_only_the_guilty_failed(rows, "the Dask worker died")
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(pldp.ModelError, match="must be open"):
        pldp.sweep(builder(), GRID, executor=client)


@pytest.mark.parametrize("executor", [4, False, ThreadPoolExecutor, map])
def test_what_is_no_executor_is_refused_before_anything_is_written(tmp_path, executor):
    with pytest.raises(pldp.ModelError, match="executor must be"):
        pldp.sweep(builder(), GRID, output=tmp_path / "r.csv", executor=executor)
    assert not (tmp_path / "r.csv").exists()


def test_an_executor_that_was_shut_down_is_refused():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(pldp.ModelError, match="takes no work"):
        pldp.sweep(builder(), GRID, executor=pool)


def test_a_gzipped_file_resumes(tmp_path):
    path, calls = tmp_path / "rows.csv.gz", []
    with ThreadPoolExecutor(1) as pool:
        pldp.sweep(builder(), GRID, output=path, executor=pool)
        check(pldp.sweep(builder(calls), GRID, output=path, executor=pool))
    assert calls == [(1.0, 1), (1.0, -3)] and len(gzip.decompress(path.read_bytes()).splitlines()) == 7


ENDLESS = """
import os, sys, time, pldp
from pldp.analysis.sweeps import executors

def build(n):
    if n:
        print(os.getpid(), flush=True)
        time.sleep(1000)
    return pldp.load(pldp.example("tiger"))

executors.cores = lambda: 1
try:
    pldp.sweep(build, {"n": [0, 1, 2]}, output="r.csv", horizon=1)
except KeyboardInterrupt:
    sys.exit(130)
"""


@posix
@pytest.mark.parametrize("whole_group", [True, False])
def test_ctrl_c_ends_the_workers_and_keeps_the_rows(tmp_path, whole_group):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], cwd=tmp_path, start_new_session=True, **pipes) as process:
        worker = int(process.stdout.readline())
        (os.killpg if whole_group else os.kill)(process.pid, signal.SIGINT)
        assert process.communicate() == (b"", b"") and process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
    assert [row["n"] for row in csv.DictReader((tmp_path / "r.csv").read_text().splitlines())] == ["0"]


SLIM = """
import subprocess, sys, time
sys.modules["psutil"] = None
import pldp

def build(n):
    if n:
        print(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"]).pid, flush=True)
    return pldp.load(pldp.example("tiger"))

print([row["value"] for row in pldp.sweep(build, {"n": [0, 1]}, horizon=1)])
"""


@posix
def test_workers_and_their_children_end_without_psutil_and_other_programs():
    """The child holds the pipe of the output open, so this returns only if it is killed."""
    ended = subprocess.run([sys.executable, "-c", SLIM], env=os.environ | {"PATH": ""}, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ast.literal_eval(ended.stdout.splitlines()[1]) == pytest.approx([-1, -1])


def test_no_wait_is_on_more_handles_than_windows_allows(monkeypatch):
    def wait(handles, timeout):
        assert len(handles) <= 63
        return multiprocessing.connection.wait(handles, timeout)

    monkeypatch.setattr(workers, "wait", wait)
    pipes = [multiprocessing.Pipe() for _ in range(130)]
    for n in (3, 129):
        pipes[n][1].send(n)
    assert [pipe.recv() for pipe in workers._ready([ours for ours, _ in pipes])] == [3, 129]

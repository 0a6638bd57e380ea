import csv
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

import pldp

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

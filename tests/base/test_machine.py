import math
import os
import sys

import pytest
from oracles import random_pomdp

import pldp
from pldp.base import machine
from pldp.base.budget import Budget


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Pretend to be on 16 cores, in the given cgroups. A mount is its top group, folder, version and controllers."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_MACHINE", tmp_path)

    def enter(groups, mounts, files):
        (tmp_path / "cgroup").write_text(groups)
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for top, folder, version, controllers in mounts:
            point = str(tmp_path / folder).replace(" ", "\\040")
            lines.append(f"33 32 0:30 {top} {point} ro,nosuid master:9 - {version} cgroup rw,{controllers}")
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return enter


V2 = [("/", "the groups", "cgroup2", "nsdelegate")]


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ("300000 100000", 3),
        ("150000 100000", 2),
        ("1000 100000", 1),
        ("6400000 100000", 16),
        ("max 100000", 16),
        ("100000 0", 16),
        ("", 16),
    ],
)
def test_a_quota_of_version_2(container, limit, expected):
    container("0::/\n", V2, {"the groups/cpu.max": limit})
    assert machine.cores() == Budget().threads == expected


@pytest.mark.parametrize(("quota", "expected"), [(200000, 4), (-1, 16)])
@pytest.mark.parametrize("top", ["/docker/abc", "/", "/elsewhere"])
def test_a_quota_of_version_1(container, top, quota, expected):
    files = {"cpu/cpu.cfs_quota_us": quota, "cpu/cpu.cfs_period_us": 50000, "set/cpu.max": "1 1"}
    mounts = [(top, "set", "cgroup", "cpuset"), (top, "cpu", "cgroup", "cpu,cpuacct"), *V2]
    container("4:cpu,cpuacct:/docker/abc\n3:cpuset:/other\n0::/\n", mounts, files)
    assert machine.cores() == expected


def test_the_tightest_group_above_the_process_counts(container):
    limits = {"pod/job/step": "max 1", "pod/job": "8 1", "pod": "5 1", "pod/neighbour": "1 1"}
    container("0::/pod/job/step\n", V2, {f"the groups/{group}/cpu.max": text for group, text in limits.items()})
    assert machine.cores() == 5


def test_affinity_counts_with_a_quota_and_without_cgroups(container, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {2, 5, 7})
    assert machine.cores() == 3
    container("0::/\n", V2, {"the groups/cpu.max": "8 1"})
    assert machine.cores() == 3


@pytest.mark.parametrize("quota", [1, 3])
def test_a_sweep_has_a_worker_for_each_core_of_the_quota_and_reuses_it(container, quota):
    def build(n):
        raise pldp.ModelError(os.getpid())

    container("0::/\n", V2, {"the groups/cpu.max": f"{quota} 1"})
    workers = {int(row["error"]) for row in pldp.sweep(build, {"n": range(40)})}
    assert len(workers) == quota and os.getpid() not in workers


MB = 1_000_000


def with_free_memory(container, megabytes):
    """In a container of 8,000 MB, of whose use 1,000 MB is the cache of files."""
    files = {"max": 8000 * MB, "current": (9000 - megabytes) * MB, "stat": f"anon 5\ninactive_file {1000 * MB}"}
    container("0::/\n", V2, {f"the groups/memory.{name}": text for name, text in files.items()})


def test_a_memory_limit_of_version_2(container):
    with_free_memory(container, 300)
    assert machine.Memory().free() == 300 * MB


@pytest.mark.parametrize(("limit", "expected"), [(900 * MB, 500 * MB), (9223372036854771712, math.inf)])
def test_a_memory_limit_of_version_1(container, limit, expected):
    stat = f"inactive_file 7\ntotal_inactive_file {150 * MB}\ntotal_active_file {50 * MB}"
    files = {"limit_in_bytes": limit, "usage_in_bytes": 600 * MB, "stat": stat}
    mounts = [("/docker/abc", "memory", "cgroup", "memory")]
    container("5:memory:/docker/abc\n", mounts, {f"memory/memory.{name}": text for name, text in files.items()})
    assert machine.Memory().free() == expected


def test_the_least_of_the_machine_and_the_groups_above_counts(container):
    files = {"pod/job/memory.max": "max", "pod/memory.max": 5000, "pod/memory.current": 1000}
    container("0::/pod/job\n", V2, {f"the groups/{name}": text for name, text in files.items()})
    assert machine.Memory().free() == 4000
    container("0::/pod/job\n", V2, {"meminfo": "MemFree: 1 kB\nMemAvailable:  2 kB\nSwapFree:  1 kB"})
    assert machine.Memory().free() == 3072


@pytest.mark.parametrize(("asked", "expected"), [(2000, 300), (100, 100)])
def test_the_memory_limit_fits_what_is_free(container, asked, expected):
    with_free_memory(container, 600)
    (budget := Budget()).limit_memory(asked)
    assert budget.memory == expected * MB


@pytest.mark.parametrize("method", ["auto", "envelope", "search", "partition"])
def test_a_solve_stops_with_its_bounds_when_the_memory_runs_out(container, method):
    model = random_pomdp(1, discount=0.97, states=8, actions=4, observations=5)
    with_free_memory(container, 4000)
    solution = pldp.solve(model, 1e-9, method=method, progress=lambda _: with_free_memory(container, 100))
    with_free_memory(container, 4000)
    assert solution.status == "memory limit" and pldp.verify(model, solution).ok


@pytest.mark.parametrize(("free", "expected"), [(1200, 2), (100, 1)])
def test_a_sweep_has_as_many_workers_as_fit_in_memory(container, free, expected):
    def build(n):
        raise pldp.ModelError(f"{os.getpid()} {sys.modules['pldp.base.machine'].Memory.sharers}")

    with_free_memory(container, free)
    workers = {row["error"] for row in pldp.sweep(build, {"n": range(20)})}
    assert [worker.split()[1] for worker in workers] == [str(expected)] * expected

"""Each test runs two small kernels, from two files, in a copy of the package."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pldp
from pldp.base import jit, kernel_cache

CALLEE = "from pldp.base.jit import inner\nfrom pldp.constant import STEP\n@inner\ndef add(x):\n    return x + STEP\n"
CALLER = "from pldp.base.jit import kernel\nfrom pldp.callee import add\n@kernel\ndef call(x):\n    return add(x)\n"
CODE = "from pldp.caller import call; print(call(1), 'loaded' if call.stats.cache_hits else 'compiled')"


@pytest.fixture
def package(tmp_path):
    folder = shutil.copytree(
        Path(pldp.__file__).parent, tmp_path / "pldp", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, text in (("constant", "STEP = 1\n"), ("callee", CALLEE), ("caller", CALLER)):
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, first="", **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(package.parent)} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", first + CODE], env=environment, text=True).strip()


def test_a_change_in_another_file_reaches_a_cached_kernel(package):
    assert [run(package), run(package)] == ["2 compiled", "2 loaded"]
    (package / "callee.py").write_text(CALLEE.replace("x + STEP", "x + 2 * STEP"))
    assert run(package) == "3 compiled"
    (package / "constant.py").write_text("STEP = 5\n")
    assert run(package) == "11 compiled"
    assert len(list(package.rglob("*.kernel"))) == 2


def test_a_damaged_entry_is_a_miss(package):
    run(package)
    first, second = package.rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:100])
    second.write_bytes(second.read_bytes().replace(b"\x48", b"\x49"))
    assert [run(package), run(package)] == ["2 compiled", "2 loaded"]


def test_a_cache_that_cannot_be_written_is_a_miss(package):
    assert run(package, NUMBA_CACHE_DIR=str(package / "constant.py" / "cache")) == "2 compiled"


def test_the_users_folder_serves_when_the_packages_cannot(package, tmp_path):
    (package / "__pycache__").write_text("not a folder")
    home = {"LOCALAPPDATA": "", "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert [run(package, **home), run(package, **home)] == ["2 compiled", "2 loaded"]


def test_a_folder_that_only_claims_to_be_writable_is_passed_over(monkeypatch, tmp_path):
    """This is how a shared install looks on Windows."""
    shared, own, real_open = tmp_path / "shared", tmp_path / "own", os.open

    def refusing(path, *arguments):
        if Path(path).parent == shared:
            raise PermissionError
        return real_open(path, *arguments)

    monkeypatch.setattr(kernel_cache, "folders", lambda: [shared, own])
    monkeypatch.setattr(os, "open", refusing)
    assert kernel_cache.writable_folder() == own and not list(own.iterdir())


@pytest.mark.parametrize(
    "change",
    [
        "del core.compiler.CompileResult._rebuild",
        "del core.compiler.CompileResult._reduce, core.compiler.CompileResult._rebuild",
        "del core.codegen.CPUCodegen.magic_tuple",
    ],
)
def test_a_change_in_numbas_private_interface_costs_only_the_cache(package, change):
    run(package)
    assert run(package, f"from numba import core; {change}; ") == "2 compiled"


def test_a_kernel_without_a_source_file_runs():
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert jit.kernel(scope["double"])(4) == 8


def test_the_clock_stands_still_while_a_kernel_is_loaded(monkeypatch, tmp_path):
    readings = []

    def load(*_):
        readings.append(jit.clock())
        time.sleep(0.01)
        readings.append(jit.clock())

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache.KernelCache, "load_overload", load)
    assert jit.kernel(lambda x: x)(1) == 1 and readings[0] == readings[1]

import gc
import signal
from pathlib import Path

import pytest

import pldp

SHARED = Path(__file__).parents[2] / "shared"


def pytest_configure():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's `&` ignores Ctrl-C, which some tests send.


def pytest_collection_finish():
    """The collector would otherwise go through all the tests and libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_addoption(parser):
    parser.addoption("--campaign", default="0:24", metavar="FIRST:END", help="seeds for test_engines.py")
    parser.addoption("--combinations", default="0:100", metavar="FIRST:END", help="seeds for test_combinations.py")
    parser.addoption(
        "--fuzz", type=int, default=200, help="mutations of each sample in tests/files/models/test_fuzz.py"
    )


@pytest.fixture
def shared():
    """The folder of public models beside the checkout."""
    if not (SHARED / "models").is_dir():
        pytest.skip("the public models are not here")
    return SHARED


@pytest.fixture
def interpolation_only(monkeypatch):
    """The search's optimistic bound is that of the interpolation model, which small models otherwise never get to."""
    monkeypatch.setattr("pldp.engines.search.run.interpolation_share", lambda *_: 0.9)
    monkeypatch.setattr("pldp.engines.search.lower_bounder.run_trials", lambda *_: 0)


@pytest.fixture
def nothing_is_revealed(monkeypatch):
    """A POMDP that reveals its state, which makes a plain example, takes the route of any other."""
    monkeypatch.setattr("pldp.reductions.revealed.reduction.RevealedStates.applies", lambda *_: False)


@pytest.fixture(scope="session")
def tiger():
    return pldp.load(pldp.example("tiger"))


@pytest.fixture(scope="session")
def paper():
    return pldp.load(pldp.example("paper"))


@pytest.fixture(scope="session")
def pump():
    return pldp.load(pldp.example("pump"))


@pytest.fixture(scope="session")
def reservoir():
    return pldp.load(pldp.example("reservoir"))


@pytest.fixture
def read(tmp_path):
    """Load a model from text or bytes."""

    def load(content, name="model.pomdp", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pldp.load(path, **options)

    return load

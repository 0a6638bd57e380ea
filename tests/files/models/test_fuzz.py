"""Whatever a reader is given, the result is usable or a ModelError. `--fuzz N` sets the number of tries."""

import contextlib
import io
import json
import random
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pldp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIXTURES = Path(__file__).parents[2] / "fixtures"
WORDS = [
    *b"* - : # < > / = , . ( ) [ ] { } ' \" 0 1 -1 .5 1e308 1e-320 nan inf 99999999999999999999 T O R e".split(),
    *b"uniform identity reset start include null true if else not and min level range for in".split(),
    *b"&amp; &x; ** [[a]] {a=1} 1979-05-11".split(),
    *(b"", b" ", b"\n", b"\0", b"\xff", "é²٣".encode(), b"9" * 5000),
]


def mutated(data, chance):
    tokens = re.findall(rb"[\w.]+|\s+|.", data, re.DOTALL)
    for _ in range(chance.choice([1, 1, 1, 2, 5])):
        at, span = chance.randrange(len(tokens)), chance.choice([0, 1, 1, 1, 3, 30])
        tokens[at : at + span] = chance.choice(
            [[chance.choice(WORDS)], [chance.choice(tokens)], tokens[at : at + span] * 2 or [b""]]
        )
    return b"".join(tokens)


def tries(request, data, path, mutate=mutated, share=1):
    for seed in range(int(share * request.config.getoption("fuzz"))):
        path.write_bytes(mutate(data, random.Random(seed)))
        yield seed


@pytest.mark.parametrize(
    "sample",
    [pldp.example("pump"), FIXTURES / "ferry.pomdpx", FIXTURES / "v1/every-form.toml", FIXTURES / "v3/families.toml"],
    ids=lambda path: path.name,
)
def test_models(request, tmp_path, sample):
    path, refused = tmp_path / sample.name, 0
    for _ in tries(request, sample.read_bytes(), path):
        try:
            model = pldp.load(path)
        except pldp.ModelError as error:
            refused += 1
            assert str(error).startswith(str(path)) and str(error).isprintable()
        else:
            assert np.isfinite(pldp.solve(model, 1, horizon=1).value())
    assert 0 < refused < request.config.getoption("fuzz")


@pytest.mark.parametrize("kind", ["alpha", "policy"])
def test_vectors(request, tiger, tmp_path, kind):
    path = tmp_path / f"s.{kind}"
    pldp.solve(tiger).save(path)
    for _ in tries(request, path.read_bytes(), path):
        with contextlib.suppress(pldp.ModelError):
            assert pldp.load_solution(path, tiger).action() in tiger.action_names


def test_zmdp(request, tiger, tmp_path):
    planes = "{ action => 0, numEntries => 2, entries => [ 0, -20, 1, -20 ] },\n"
    planes += "{ action => 2, numEntries => 1, entries => [ 0, -9 ] }"
    text = f'{{ policyType => "MaxPlanesLowerBound", numPlanes => 2, planes => [ {planes} ] }}'
    for _ in tries(request, text.encode(), tmp_path / "s"):
        with contextlib.suppress(pldp.ModelError):
            assert pldp.load_solution(tmp_path / "s", tiger).action() in tiger.action_names


def damaged(data, chance):
    """Change bytes of the archive, or one value inside it with the checksums put right."""
    if chance.random() < 0.25:
        at = chance.randrange(len(data))
        return data[:at] + chance.randbytes(2) + data[at + chance.choice([2, 2, 0, 999999]) :]
    source, result = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    victim = chance.choice(["header.json", chance.choice(source.namelist()), chance.choice(source.namelist())])
    with zipfile.ZipFile(result, "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            if name == victim == "header.json":
                header = json.loads(content)
                header[chance.choice(list(header))] = chance.choice(
                    [None, -1, 0, 2, 1e400, "x", [], [[]], {}, True, ["a"], "start"]
                )
                content = json.dumps(header)
            elif name == victim:
                array, buffer = np.load(io.BytesIO(content)), io.BytesIO()
                if array.size and chance.random() < 0.8:
                    entry = np.array(chance.choice([-1, 0, 1, 2, 10**6, -(2**62)]))
                    array.flat[chance.randrange(array.size)] = entry.astype(array.dtype)
                else:
                    array = chance.choice([array[1:], array[None], array.astype(float), array[:0]])
                np.save(buffer, array)
                content = buffer.getvalue()
            archive.writestr(name, content)
    return result.getvalue()


@pytest.mark.parametrize(
    "name", ["v1/envelope", "v1/search", "v1/search-horizon", "v1/partition-horizon", "v3/boxes", "v3/boxes-evaluation"]
)
def test_solutions(request, tmp_path, name):
    stored, path = FIXTURES / f"{name}.pldp", tmp_path / "s.pldp"
    expected = json.loads(stored.with_name("expected.json").read_text())[stored.name]
    model = pldp.load(FIXTURES / expected["model"])
    true = pldp.load_solution(stored).bounds(model.start)
    for seed in tries(request, stored.read_bytes(), path, damaged, 0.2):
        with contextlib.suppress(pldp.ModelError):
            solution = pldp.load_solution(path)
            repr(solution)
            if pldp.verify(model, solution).ok and not solution.horizon and solution.scope == "everywhere":
                lower, upper = solution.bounds(model.start)
                assert lower <= true[1] and true[0] <= upper, seed

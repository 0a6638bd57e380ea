"""Every writer on every kind of output. Each output is one that the test makes, never one of the machine's devices."""

import csv
import gzip
import json
import os
import select
import shutil
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pldp
from pldp.base.outputs import check_writable, write_lines
from pldp.cli.main import main

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it needs FIFOs, links and /dev/fd")

SIMULATE = "simulate example:tiger --rule listen --horizon 2 --episodes 3"
WRITERS = {
    "o.pldp": "solve example:tiger -o",
    "o.alpha": "solve example:tiger -o",
    "o.pg": "solve example:tiger -o",
    "o.policy.gz": "solve example:tiger -o",
    "o.pomdp": "convert example:tiger",
    "o.pomdpx.gz": "convert example:tiger",
    "o.png": "plot example:tiger s.pldp -o",
    "o.svg": "plot example:tiger s.pldp -o",
    "o.pdf": "plot example:tiger s.pldp -o",
    "o.dot": "plot example:tiger s.pldp -o",
    "traces.csv": f"{SIMULATE} --traces",
    "rows.csv": "sweep example:tiger --vary discount=0.5,0.6 --horizon 1 -o",
    "rows.csv.gz": "sweep example:tiger --vary discount=0.5,0.6 --horizon 1 -o",
}


@pytest.fixture(scope="module")
def solution(tiger):
    return pldp.solve(tiger)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, solution):
    monkeypatch.chdir(tmp_path)
    solution.save("s.pldp")


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["pldp", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        errors = capsys.readouterr().err
        assert (end.value.code or 0) == status, errors
        return errors

    return command


def python(*arguments, **streams):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    return subprocess.run([sys.executable, *arguments], text=True, env=environment, **pipes | streams)


def process(line, **streams):
    return python("-m", "pldp", *line.split(), **streams)


def check_content(name, data, run):
    """Compare with the same command's regular file, as far as dates and timings allow."""
    if name.endswith(".pldp"):
        Path("copy.pldp").write_bytes(data)
        assert pldp.verify(pldp.load(pldp.example("tiger")), pldp.load_solution("copy.pldp")).ok
    elif name.startswith("rows"):
        rows = csv.DictReader((gzip.decompress(data) if name.endswith(".gz") else data).decode().splitlines())
        assert sorted((row["discount"], row["action"]) for row in rows) == [("0.5", "listen"), ("0.6", "listen")]
    elif name.endswith(".pdf"):
        assert data.startswith(b"%PDF") and data[int(data.split()[-2]) :].startswith(b"xref")
    elif name.endswith(".svg"):
        assert data.startswith(b"<?xml") and data.endswith(b"</svg>\n")
    else:
        run(f"{WRITERS[name]} plain-{name}")
        assert data == Path(f"plain-{name}").read_bytes()


@pytest.mark.parametrize("name", WRITERS)
def test_a_fifo_is_written_to_and_stays(run, name):
    os.mkfifo(name)
    with open("received", "wb") as received:
        reader = subprocess.Popen(["cat", name], stdout=received)
    try:
        run(f"{WRITERS[name]} {name}")
        assert stat.S_ISFIFO(os.stat(name).st_mode) and reader.wait() == 0
    finally:
        reader.kill()
    check_content(name, Path("received").read_bytes(), run)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_open_for_appending_is_added_to(run, name):
    Path("log").write_bytes(b"before\n")
    with open("log", "ab") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", name)
        run(f"{WRITERS[name]} {name}")
    before, _, data = Path("log").read_bytes().partition(b"\n")
    assert before == b"before" and os.path.islink(name)
    check_content(name, data, run)


@pytest.mark.parametrize("name", ["o.pldp", "o.pomdp", "o.png", "traces.csv", "rows.csv"])
def test_a_process_substitution_gets_the_usual_format(run, name):
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, ThreadPoolExecutor(1) as pool:
        data = pool.submit(reader.read)
        with open(writing, "wb"):
            run(f"{WRITERS[name]} /dev/fd/{writing}")
        check_content(name, data.result(), run)


def test_a_full_pipe_that_does_not_block_is_waited_for():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with open(reading, "rb") as reader, ThreadPoolExecutor(1) as pool:
        data = pool.submit(reader.read)
        with open(writing, "wb"):
            write_lines(f"/dev/fd/{writing}", ["x" * 2_000_000])
        assert len(data.result()) == 2_000_001


def test_a_terminal_is_written_to():
    master, terminal = os.openpty()
    with open(master, "rb", buffering=0) as screen, open(terminal, "wb"):
        check_writable(f"/dev/fd/{terminal}")
        write_lines(f"/dev/fd/{terminal}", ["hello"])
        assert screen.readline() == b"hello\r\n"


def test_checking_a_fifo_neither_waits_for_a_reader_nor_ends_one():
    os.mkfifo("fifo")
    check_writable("fifo")
    with open(os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        check_writable("fifo")
        poll = select.poll()
        poll.register(reader)
        assert poll.poll(0) == []


def test_a_descriptor_that_is_not_open_for_writing_is_refused():
    Path("input").write_text("mine")
    with open("input") as file:
        for path in (f"/dev/fd/{file.fileno()}", "/dev/fd/987"):
            for write in (check_writable, lambda path: write_lines(path, ["x"])):
                with pytest.raises(pldp.ModelError, match=f"{path}: cannot be written: Bad file descriptor"):
                    write(path)
    assert Path("input").read_text() == "mine"


def check_traces_then_summary(lines):
    assert lines[0].startswith("episode,step") and [line[:3] for line in lines[1:7:5]] == ["0,0", "2,1"]
    assert lines[7] == "Mean reward of 3 episodes:" and len(lines) == 9


@pytest.fixture
def links():
    """Links like the system's own, which a faulty writer may replace without harm."""
    os.symlink("/dev/fd/1", "stdout")
    os.symlink("/dev/fd/2", "stderr")


def test_traces_go_down_a_pipe(links):
    check_traces_then_summary(process(f"{SIMULATE} --traces stdout").stdout.splitlines())


@pytest.mark.parametrize(("mode", "name"), [("w", "stdout"), ("a", "stdout"), ("w", "stderr"), ("a", "log")])
def test_traces_keep_their_place_in_a_redirected_log(links, mode, name):
    process(SIMULATE)  # Any note about compiling comes now, and not in the log.
    with open("log", mode) as log:
        print("before", file=log, flush=True)
        assert process(f"{SIMULATE} --traces {name}", stdout=log, stderr=log).returncode == 0
        print("after", file=log)
    before, *lines, after = Path("log").read_text().splitlines()
    assert (before, after) == ("before", "after")
    check_traces_then_summary(lines)


def test_what_was_printed_earlier_comes_first(links):
    script = "import pldp; print('first'); pldp.save(pldp.load(pldp.example('tiger')), 'stdout'); print('last')"
    first, *model, last = python("-c", script).stdout.splitlines()
    assert (first, last) == ("first", "last") and "discount: 0.95" in model


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


@pytest.mark.parametrize("name", ["o.pldp", "o.pomdpx.gz", "o.pdf", "o.png", "traces.csv", "rows.csv"])
def test_a_closed_pipe_is_one_line_of_error(closed_pipe, name):
    os.symlink(f"/dev/fd/{closed_pipe}", name)
    result = process(f"{WRITERS[name]} {name}", pass_fds=[closed_pipe])
    errors = [line for line in result.stderr.splitlines() if not line.startswith("Compiling")]
    assert (result.returncode, errors) == (2, [f"error: {name}: cannot be written: Broken pipe"])


def test_printing_to_a_closed_pipe_ends_quietly(closed_pipe):
    result = process("info example:tiger", stdout=closed_pipe)
    assert (result.returncode, result.stderr) == (1, "")


def test_files_are_written_though_nobody_reads(links, closed_pipe):
    result = process("solve example:tiger -o stdout -o a.pldp -o b.pldp", stdout=closed_pipe, stderr=closed_pipe)
    assert result.returncode == 2
    assert [pldp.load_solution(name).action() for name in ("a.pldp", "b.pldp")] == ["listen", "listen"]


def test_a_result_that_cannot_be_printed_is_an_error():
    with open("s.pldp") as unwritable:
        result = process("info example:tiger", stdout=unwritable)
    assert (result.returncode, result.stderr) == (2, "error: standard output cannot be written: Bad file descriptor\n")


FULL_DISK = """
import resource
from pldp.base.outputs import GrowingFile

file = GrowingFile("rows.csv.gz", ["first"])
resource.setrlimit(resource.RLIMIT_FSIZE, (40, 40))
file.add("the second line, which does not fit")
"""


def test_a_row_that_does_not_fit_leaves_the_earlier_ones_readable():
    assert "rows.csv.gz: cannot be written: File too large" in python("-c", FULL_DISK).stderr
    assert gzip.decompress(Path("rows.csv.gz").read_bytes()) == b"first\n"


UNPRIVILEGED = """
import contextlib, ctypes, json, os, sys
import pldp
from pldp.cli.main import main

if os.geteuid() == 0:  # Without its capabilities, root is bound by a file's mode like any other owner.
    assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
for line in json.loads(sys.argv[1]):
    sys.argv = ["pldp", *line.split()]
    with contextlib.suppress(SystemExit):
        main()
model, solution = pldp.load(pldp.example("tiger")), pldp.load_solution("s.pldp")
for write in (lambda: pldp.save(model, "o.pomdp"), lambda: solution.save("o.pldp"), lambda: solution.save("o.alpha")):
    try:
        write()
    except pldp.ModelError as error:
        print("error:", error, file=sys.stderr)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it drops Linux's capabilities")
def test_every_writer_refuses_a_read_only_file_and_takes_a_write_only_one():
    for name in WRITERS:
        Path(name).touch(0o444)
    shutil.copy(pldp.example("tiger"), "tiger.pomdp")
    os.chmod("tiger.pomdp", 0o444)
    os.mkfifo("fifo.pldp", 0o444)
    Path("blind.pomdp").touch(0o200)
    lines = [f"{command} {name}" for name, command in WRITERS.items()]
    lines += ["examples tiger", "solve example:tiger -o fifo.pldp", "convert example:tiger blind.pomdp"]
    errors = python("-c", UNPRIVILEGED, json.dumps(lines)).stderr.splitlines()
    refused = [*WRITERS, "tiger.pomdp", "fifo.pldp", "o.pomdp", "o.pldp", "o.alpha"]
    assert [line for line in errors if line.startswith("error")] == [
        f"error: {name}: cannot be written: Permission denied" for name in refused
    ]
    assert not any(map(os.path.getsize, WRITERS)) and os.path.getsize("blind.pomdp")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *((f"{command} {{}}", name) for name, command in WRITERS.items()),
        ("solve example:tiger -o {}/s.pldp", "folder"),
        ("examples tiger --to {}", "folder"),
        ("examples tiger", "tiger.pomdp"),
        ("evaluate example:tiger listen -o {}", "o.pldp"),
        ("info {}", "m.pomdp"),
        ("solve {}", "m.toml"),
        ("convert {} o.pomdpx", "m.pomdp"),
        ("sweep {} --vary discount=0.5", "m.pomdp"),
        ("solve example:tiger --horizon 1 --terminal {}", "t.pldp"),
        ("verify example:tiger {}", "t.alpha"),
        ("query example:tiger {}", "t.pldp"),
    ],
)
def test_a_loop_of_links_is_named(run, line, name):
    os.symlink("other", name)
    os.symlink(name, "other")
    errors = run(line.format(name), status=2)
    assert f"error: {name}" in errors and "Too many levels of symbolic links" in errors
    assert os.readlink(name) == "other"


def test_a_link_to_a_file_stays_a_link(run):
    os.symlink("m.pomdp", "link.pomdp")
    run("convert example:tiger link.pomdp")
    assert os.path.islink("link.pomdp") and pldp.load("m.pomdp").discount == 0.95
    assert "onto itself" in run("convert m.pomdp link.pomdp", status=2)

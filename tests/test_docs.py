"""The manual's code runs, prints what the manual says, and its references exist."""

import re
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest

from pldp.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
matplotlib.use("agg")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|console)", page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    """A `text` block after code is its output. A TOML block is saved under the name in its first line."""
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, code, printed in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(code.split()[1]).write_text(code)
        elif language == "python":
            exec(code, scope)
            assert capsys.readouterr().out == printed
        elif language == "console":
            for line in code.splitlines():
                monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
                with pytest.raises(SystemExit) as end:
                    main()
                result = capsys.readouterr()
                assert not end.value.code, result.err
            assert result.out.startswith(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_references_exist(page):
    text = page.read_text("utf-8")
    assert [link for link in re.findall(r"\]\(([^)#:]+)[#)]", text) if not (page.parent / link).exists()] == []
    for path, name in re.findall(r"`(\w+/[\w/]+\.py)(?:::(\w+))?`", text):
        file = ROOT / path if (ROOT / path).exists() else ROOT / "src/pldp" / path
        assert file.exists(), path
        assert not name or re.search(rf"(def|class) {name}", file.read_text("utf-8")), f"{path}::{name}"


def test_the_trusted_sizes_are_true():
    rows = re.findall(r"\| ((?:`\w+`(?:, )?)+) \| ([\d,]+) \|", (ROOT / "docs/method.md").read_text("utf-8"))
    assert len(rows) == 5
    for folders, stated in rows:
        files = [file for name in re.findall(r"\w+", folders) for file in (ROOT / "src/pldp" / name).rglob("*.py")]
        lines = sum(len(file.read_text("utf-8").splitlines()) for file in files)
        assert lines == pytest.approx(int(stated.replace(",", "")), rel=0.1), folders

"""Tell what a file holds from how it begins, since solvers and people name their files as they like."""

import os
import re
from typing import Literal

from pldp.base.files import FilePath, suffix

Kind = Literal["alpha", "graph", "sarsop", "zmdp", "model", "unknown"]
SOLUTION_KINDS = ("alpha", "graph", "sarsop", "zmdp")

_BY_SUFFIX: dict[str, Kind] = {".alpha": "alpha", ".pg": "graph", ".policy": "sarsop", ".policyx": "sarsop"}
_BY_ROOT: dict[str, Kind] = {"Policy": "sarsop", "pomdpx": "model"}
_FIRST_LINE = re.compile(r"^[^\S\n]*+(?=[^#\s])", re.MULTILINE)
_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<(\w++)", re.DOTALL)
_ZMDP = re.compile(r"\{\s*+\w++\s*+=>")
_MODEL = re.compile(r"(?i:discount|values|states|actions|observations|variables|domain|start)\s*+[:=]|\[\w")
_NUMBERS = re.compile(r"[0-9][-+.,0-9eEX\s]*+")
_GRAPH = re.compile(r"0 +[0-9]++ [-0-9X ]*+(?:\n\s*+1 |\s*+\Z)")
"""Lines of whole numbers that start with the nodes 0 and 1. A dash or an X stands for no successor."""
_GLANCE = 200


def is_archive(path: FilePath) -> bool:
    """Whether this is a zip archive, as a `.pldp` file is. A pipe is not looked into, as it can be read only once."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:  # Whoever reads it next will say why.
        return False


def kind_of(text: str, path: FilePath) -> Kind:
    """What a text holds. Its file's extension counts only where the content leaves a doubt."""
    named = _BY_SUFFIX.get(suffix(path), "unknown")
    first = _FIRST_LINE.search(text)
    if not first:
        return named
    start = first.end()
    if text[start] == "<":
        root = next((tag[1] for tag in _TAG.finditer(text, start) if tag[1]), "")
        return _BY_ROOT.get(root, named)
    if _ZMDP.match(text, start):
        return "zmdp"
    if _MODEL.match(text, start):
        return "model"
    head = re.sub(r"#[^\n]*", "", text[start : start + _GLANCE])
    if not _NUMBERS.fullmatch(head):
        return "zmdp" if named == "sarsop" and "policyType" in text else named
    if len(head.partition("\n")[0].split()) == 1:
        return "alpha"
    if named in ("alpha", "graph"):  # With each vector on its action's line, the two can look alike.
        return named
    return "graph" if _GRAPH.match(text.replace("\t", " "), start) else "alpha"

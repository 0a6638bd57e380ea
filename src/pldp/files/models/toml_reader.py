"""Read a general program from TOML."""

import bisect
import contextlib
import itertools
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pldp.base.errors import ModelError, printable, quoted, suggestion
from pldp.base.files import line_of
from pldp.base.loading import warn
from pldp.expressions.commas import COMMA_ADVICE, TIGHT, already_reported, doubt_about, doubtful_commas
from pldp.expressions.rationals import Written
from pldp.files.models.numbers import BadNumber, parse_numbers
from pldp.models.program.data import ProgramData
from pldp.models.program.keys import Key, KeyedError, at, checked_table
from pldp.models.program.names import constant

LARGEST_TEXT = 10_000_000
_MOST_WARNINGS = 10
_KEYS = (
    "discount",
    "variables",
    "domain",
    "start",
    "parameters",
    "actions",
    "definitions",
    "integers",
    "horizon",
    "terminal",
    "average",
)
_LONGEST_KEY = re.compile(r"^[ \t\[]*+(?:[^.,=\n#]*+\.){100}[^=\n]*?(?:=|\][ \t]*+(?:#.*)?$)", re.MULTILINE)


def read_toml(text: str, discount: float | None = None, parameters: Mapping[str, Any] | None = None) -> ProgramData:
    """The program in a file's text. A `discount` and `parameters` override the file's."""
    if len(text) > LARGEST_TEXT:
        raise ModelError(f"a TOML model may have at most {LARGEST_TEXT:,} characters")
    try:
        if _LONGEST_KEY.search(text):  # The parser's time grows with the square of a dotted key's length.
            raise RecursionError
        spec = tomllib.loads(text, parse_float=Written.of)
    except RecursionError:
        raise ModelError("the tables are nested too deeply") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        cause, line = found.groups() if found else (error, text.rstrip().count("\n") + 1)
        hint = _hint(text.split("\n")[int(line) - 1])
        raise ModelError(f"line {line}: not valid TOML: {printable(cause)}{hint}") from None
    if not spec:
        raise ModelError("the file is empty apart from comments")
    for place, number in itertools.islice(doubtful_commas(text, in_strings=True), _MOST_WARNINGS):
        warn(doubt_about(number), line_of(text, place))
    try:
        checked_table(spec, (), _KEYS, ("variables", "domain", "actions"))
        for key in ("discount", "horizon", "start"):
            with at(key):
                spec |= {key: _unquoted(spec[key])} if key in spec else {}
        spec |= {"parameters": _unquoted(spec["parameters"], formulas=False)} if "parameters" in spec else {}
        known = checked_table(spec.get("parameters", {}), ("parameters",))
        for name, value in (parameters or {}).items():
            if name not in known:
                raise ModelError(f"there is no parameter {quoted(name)} to set{suggestion(name, known)}")
            if isinstance(known[name], list) != (np.iterable(value) and not isinstance(value, str)):
                kind = "a list" if isinstance(known[name], list) else "a number"
                raise ModelError(f"the parameter {quoted(name)} is {kind}, and cannot be set to {quoted(value)}")
        spec["parameters"] = {**known, **(parameters or {})}
        if discount is not None:
            spec |= {"discount": discount, "average": False}
        with already_reported():
            return ProgramData(**spec)
    except RecursionError:
        raise ModelError("the tables are nested too deeply") from None
    except KeyedError as error:
        raise ModelError(f"line {_line(text, error.key)}: {error}") from None


def _hint(line: str) -> str:
    """What pasting from a document may have done to a line."""
    if line.lstrip().startswith("```"):
        return " (remove the ``` lines around the model)"
    if re.search("[“”‘’]", line):
        return " (use straight quotes)"
    return f" ({COMMA_ADVICE})" if TIGHT.search(line) else ""


def _unquoted(value: Any, *, formulas: bool = True) -> Any:
    """A number, list or table with its quoted numbers read, and any `formulas` such as "1/3".

    Expressions are quoted, so people quote these too.
    """
    if isinstance(value, dict):
        return {name: _unquoted(item, formulas=formulas) for name, item in value.items()}
    if isinstance(value, list):
        return [_unquoted(item, formulas=formulas) for item in value]
    if not isinstance(value, str):
        return value
    with contextlib.suppress(BadNumber):
        if len(parse_numbers(value)) == 1:
            return Written.of("".join(value.split()))
    return constant(value) if formulas else value


def _line(text: str, key: Key) -> int:
    """The line of the statement that sets a key. The parser keeps no positions, so try it on prefixes."""
    lines = text.split("\n")

    def has_key(count: int) -> bool:
        for end in range(count, min(count + 1 + 200_000 // len(text), len(lines) + 1)):
            try:
                found: Any = tomllib.loads("\n".join(lines[:end]))
                for part in key:
                    found = found[part]
            except tomllib.TOMLDecodeError:  # The prefix ends inside a statement.
                continue
            except (LookupError, TypeError):
                return False
            break
        return True

    return max(1, bisect.bisect_left(range(len(lines)), True, key=has_key))

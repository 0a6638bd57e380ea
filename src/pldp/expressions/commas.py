"""Finding a comma that may have been meant as part of a number, as in 1,500 or 0,5, in a list that is valid anyway."""

import contextlib
import contextvars
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from pldp.base.errors import quoted

COMMA_ADVICE = (
    "write numbers with a decimal point and no other comma, and put a space after a comma that separates them"
)
TIGHT = re.compile(r"(?<![\w.])([0-9][0-9.]*+),(?=([0-9][0-9.]*+))")
"""A comma with a number on each side, and no space."""
_TOKEN = re.compile(r"""(\w++\s*+)?[(\[{]|[)\]}]|,|"[^"\n]*+"|'[^'\n]*+'|#[^\n]*+|\w++""")
_NUMBER = re.compile(r"\s*+[-+]?+[0-9.]++\s*+")
_ONE_NUMBER = re.compile(r"[0-9]++,[0-9]++|[0-9]{1,3},[0-9]{3}\.[0-9]*+|[0-9]{1,3}(\.[0-9]{3})+,[0-9]++")
"""With a decimal comma, or with its thousands marked in either way."""
_SPACED = re.compile(r", ++[^\s#]")
_reported = contextvars.ContextVar("commas reported", default=False)


@dataclass
class _List:
    function: str  # whose arguments it is, if any
    start: int
    commas: list[int] = field(default_factory=list)


def doubtful_commas(text: str, *, in_strings: bool = False) -> Iterator[tuple[int, str]]:
    """The place of each, and the number that may have been meant. Formulas `in_strings` are looked at too."""
    tight = {found.end() - 1: found for found in TIGHT.finditer(text)}
    open_lists = [_List("", 0)]
    for token in _TOKEN.finditer(text) if tight else ():
        word = token[0]
        if word[0] in "\"'#":
            inner = doubtful_commas(word[1:-1]) if in_strings and word[0] != "#" else ()
            yield from ((token.start() + 1 + place, number) for place, number in inner)
        elif word[-1] in "([{":
            open_lists.append(_List((token[1] or "").strip() * (word[-1] == "("), token.end()))
        elif word == ",":
            open_lists[-1].commas.append(token.start())
        elif word in ")]}" and len(open_lists) > 1:
            yield from _doubts(text, open_lists.pop(), token.start(), tight)
    yield from _doubts(text, open_lists[0], len(text), tight)


def _doubts(text: str, items: _List, end: int, tight: dict[int, re.Match[str]]) -> Iterator[tuple[int, str]]:
    """A comma is in doubt if others of its list have a space, if zeros follow it, or if it gives min or max a number
    that can never count. Only the first of a list is given."""
    pairs = [(comma, tight[comma][1], tight[comma][2]) for comma in items.commas if comma in tight]
    pairs = [(comma, left, right) for comma, left, right in pairs if _ONE_NUMBER.fullmatch(f"{left},{right}")]
    if not pairs:
        return
    has_spaces = any(_SPACED.match(text, comma, end) for comma in items.commas)
    limits = zip([items.start - 1, *items.commas], [*items.commas, end], strict=True)
    is_number = [bool(_NUMBER.fullmatch(text, first + 1, last)) for first, last in limits]
    is_pointless = items.function in ("min", "max") and 2 <= sum(is_number) < len(is_number)
    for comma, left, right in pairs:
        if has_spaces or is_pointless or re.match("0[0-9]", right):
            yield comma, f"{left},{right}"
            return


def warn_of_commas(formula: str) -> None:
    if not _reported.get():
        for _, number in doubtful_commas(formula):
            warnings.warn(f"in {quoted(formula)}, {doubt_about(number)}", stacklevel=2)
            return


def doubt_about(number: str) -> str:
    return f"{quoted(number)} was read as two numbers; {COMMA_ADVICE}"


@contextlib.contextmanager
def already_reported() -> Iterator[None]:
    """Meanwhile no formula is warned of, since a reader has done that with the lines of its file."""
    token = _reported.set(True)
    try:
        yield
    finally:
        _reported.reset(token)

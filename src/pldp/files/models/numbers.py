"""Numbers as the text formats write them."""

import re
from collections.abc import Iterable

import numpy as np

from pldp.base.arrays import LARGEST, Floats
from pldp.base.errors import quoted

_NUMBER = r"[-+]?+\s*+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?(?![^\s+-])"
_NEXT = re.compile(rf"\s*+(?:({_NUMBER})|(\S++))")
_FOREIGN = re.compile(r"[^-+.0-9eE\s]")
_SPACE = re.compile(r"\s")
_ONE_WITH_COMMA = re.compile(
    r"[-+]?(?:[0-9]*+,[0-9]++|[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+(?:\.[0-9]*+)?|(?:\.[0-9]{3})+,[0-9]++))"
    r"(?:[eE][-+]?[0-9]++)?,?"
)
"""A word that may be one number, with a decimal comma or with its thousands marked."""
_CHUNK = 1 << 20


class BadNumber(Exception):
    """Text that is not a number, and where it starts."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(cause)
        self.position = position


def parse_numbers(text: str) -> Floats:
    """Finite decimal numbers separated by white space. A sign may stand apart from its digits."""
    try:
        if _FOREIGN.search(text):
            raise ValueError
        chunks = [np.zeros(0)]
        start = 0
        while start < len(text):
            space = _SPACE.search(text, start + _CHUNK)
            end = space.end() if space else len(text)
            chunks.append(np.array(text[start:end].split(), dtype=np.float64))
            start = end
        numbers = np.concatenate(chunks)
        if numbers.size and not np.abs(numbers).max() <= LARGEST:
            raise ValueError
    except ValueError:
        return np.fromiter(map(_one, _NEXT.finditer(text.rstrip())), dtype=np.float64)
    return numbers


def without_commas(text: str) -> str:
    """The text with a space for each comma between numbers. A comma that may lie inside a number is refused."""
    if "," not in text:
        return text
    if gap := re.search(r",\s*+,", text):
        raise BadNumber("a number is missing between two commas", gap.end())
    for word in re.finditer(r"\S++", text):
        if _ONE_WITH_COMMA.fullmatch(word[0]):
            advice = "write a decimal point, and separate numbers by spaces"
            raise BadNumber(f"the comma in {quoted(word[0])} may lie inside a number ({advice})", word.start())
    return text.replace(",", " ")


def _one(match: re.Match[str]) -> float:
    if match[2]:
        hint = " (write a decimal point, and separate numbers by spaces)" if "," in match[2] else ""
        raise BadNumber(f"{quoted(match[2])} is not a number{hint}", match.start(2))
    value = float("".join(match[1].split()))
    if not abs(value) <= LARGEST:
        raise BadNumber(f"{quoted(match[1])} is too large; the limit is {LARGEST:g}", match.start(1))
    return value


def format_numbers(values: Iterable[float]) -> str:
    """Digits enough to read back exactly, always with a point or an exponent, and never `-0.0`."""
    return " ".join(repr(float(value) + 0.0) for value in values)

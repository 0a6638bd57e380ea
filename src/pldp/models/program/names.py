"""A program's parameters and definitions."""

import graphlib
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST
from pldp.base.errors import ModelError, number, printable, quoted
from pldp.base.labels import Axis, aligned, is_frame, is_series
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import Written, as_written
from pldp.expressions.scope import Source, check_name, names_used, plain_name, source_of
from pldp.expressions.terms import value_of
from pldp.models.program.keys import at, checked_table

_DEEPEST_TABLE = 8


def checked_parameters(given: Any, variables: Sequence[str]) -> dict[str, Any]:
    result = {}
    for name, value in checked_table({} if given is None else given, ("parameters",)).items():
        with at("parameters", name):
            _check_free(name, variables, "a variable")
            result[name] = _numbers(value, _DEEPEST_TABLE)
    return result


def _numbers(value: Any, depth: int) -> Any:
    if is_series(value) or is_frame(value):  # A table's indices count from 0, so those are the only labels.
        value = aligned(value, [Axis("index", tuple(map(str, range(size)))) for size in value.shape], "the table")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return constant(value)
    if not depth:
        raise ModelError(f"a table may have at most {_DEEPEST_TABLE} indices")
    return [_numbers(item, depth - 1) for item in value]


def constant(value: Any) -> float:
    """A number, or text for one such as "1/3", with all its digits."""
    if isinstance(value, str):
        if names := [name for name in names_used(source_of(value).tree) if name != "pi"]:
            raise ModelError(f"a number cannot use the name {quoted(names[0])}; a formula belongs under definitions")
        if (exact := value_of(Parser([]).function(value))) is None:
            raise ModelError(f"{quoted(value)} is not a number")
        return Written.exactly(exact)
    checked = number(value, "a parameter", -LARGEST, LARGEST)
    if isinstance(value, numbers.Rational):
        return Written.exactly(as_written(value))
    return value if isinstance(value, Written) else checked


def as_stored(value: Any) -> Any:
    """A parameter's value for JSON, as text where a double would lose some of it."""
    if isinstance(value, list):
        return list(map(as_stored, value))
    return value.text if isinstance(value, Written) else value


def checked_definitions(given: Any, variables: Sequence[str], parameters: Mapping[str, Any]) -> dict[str, Source]:
    result = {}
    for name, text in checked_table({} if given is None else given, ("definitions",)).items():
        with at("definitions", name):
            _check_free(name, variables, "a variable")
            _check_free(name, list(parameters), "a parameter")
            result[name] = source_of(str(as_stored(text)) if isinstance(text, int | float) else text)
    written = {plain_name(name): name for name in result}
    uses = {name: [written[used] for used in names_used(result[name].tree) if used in written] for name in result}
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        with at("definitions", circle[0]):
            raise ModelError(f"it is circular: {printable(' uses '.join(circle[:12]))}") from None
    return result


def _check_free(name: str, taken: Sequence[str], owner: str) -> None:
    check_name(name)
    if plain_name(name) in map(plain_name, taken):
        raise ModelError(f"{owner} has this name too")


def in_brief(value: Any) -> str:
    """A parameter's value, with a long list cut short."""
    if not isinstance(value, list):
        return f"{value:g}"
    return f"[{', '.join(map(in_brief, value[:4]))}{', ...' if len(value) > 4 else ''}]"

"""A program's parameters and definitions."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST
from pldp.base.errors import ModelError, number, printable
from pldp.expressions.rationals import Written
from pldp.expressions.scope import Source, check_name, names_used, plain_name, source_of
from pldp.models.keys import at, checked_table

_DEEPEST_TABLE = 8


def checked_parameters(given: Any, variables: Sequence[str]) -> dict[str, Any]:
    result = {}
    for name, value in checked_table({} if given is None else given, ("parameters",)).items():
        with at("parameters", name):
            _check_free(name, variables, "a variable")
            result[name] = _numbers(value, _DEEPEST_TABLE)
    return result


def _numbers(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        checked = number(value, "a parameter", -LARGEST, LARGEST)
        return value if isinstance(value, Written) else checked
    if not depth:
        raise ModelError(f"a table may have at most {_DEEPEST_TABLE} indices")
    return [_numbers(item, depth - 1) for item in value]


def checked_definitions(given: Any, variables: Sequence[str], parameters: Mapping[str, Any]) -> dict[str, Source]:
    result = {}
    for name, text in checked_table({} if given is None else given, ("definitions",)).items():
        with at("definitions", name):
            _check_free(name, variables, "a variable")
            _check_free(name, list(parameters), "a parameter")
            result[name] = source_of(repr(text) if isinstance(text, int | float) else text)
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

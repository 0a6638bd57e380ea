"""A solution in a `.pldp` file. docs/formats.md describes the versions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, number, printable, whole
from pldp.base.files import FilePath
from pldp.base.numbered_names import NumberedNames
from pldp.base.value_names import ValueNames
from pldp.files.models.wildcard_table import MOST_ITEMS
from pldp.files.solutions.archive import read_archive, write_archive
from pldp.files.solutions.codecs.inverses import pack_inverse
from pldp.files.solutions.codecs.protocol import Arrays, Header, StoredSolution
from pldp.files.solutions.codecs.registry import CODECS, INVERSE_CODECS
from pldp.files.solutions.migrations import migrated
from pldp.models.checks import Overrides, checked_names, one_state
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.joint_names import JointNames, joint_names
from pldp.models.problem import Space
from pldp.polyhedra.region import Region
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.progress import Progress
from pldp.solutions.result import InverseData, Result
from pldp.solutions.stage import Stage

_PLAIN = (
    "error_bound",
    "scope",
    "status",
    "epsilon",
    "horizon",
    "method",
    "iterations",
    "seconds",
    "sense",
    "action_names",
    "history",
)


def write_pldp(path: FilePath, result: Result) -> None:
    write_archive(path, *_contents(result))


def _contents(result: Result) -> tuple[Header, Arrays]:
    """The header and the arrays. Each part's lie within these, in place of the stages."""
    space = result.space
    header = {name: getattr(result, name) for name in _PLAIN} | {
        "variables": _listed(space.variables),
        "states_are_numbers": isinstance(space.variables, ValueNames) and space.variables.has_numbers,
        "visible": space.visible if isinstance(space, Beliefs) else None,
        "observation_names": _listed(result.observation_names),
        "fingerprint": result.fingerprint,
        "overrides": result.overrides,
        "evaluates": result.evaluates,
        "average": result.average,
        "has_own_horizon": result.has_own_horizon,
        "own_terminal": result.own_terminal,
    }
    arrays: Arrays = {"start": result.start}
    if len(result.ends):
        arrays["ends"] = result.ends
    own_header, own_arrays = _packed_parts(result, result.inverse) if result.inverse else _packed_stages(result)
    return header | own_header, arrays | own_arrays


def _packed_parts(result: Result, inverse: InverseData) -> tuple[Header, Arrays]:
    headers = []
    arrays: Arrays = {}
    for place, part in enumerate(result.parts):
        header, own = _contents(part)
        headers.append(header)
        arrays |= {f"part{place}/{name}": array for name, array in own.items()}
    tag = next(codec.tag for codec in INVERSE_CODECS if isinstance(inverse, codec.kind))
    return {"recipe": tag, "parts": headers}, arrays | pack_inverse(inverse)


def _packed_stages(result: Result) -> tuple[Header, Arrays]:
    codec = next(codec for codec in CODECS if isinstance(result.stages[0].function, codec.kind))
    own_header, arrays = codec.pack(result)
    header = {
        "representation": codec.tag,
        "stages": [{"offset": stage.offset, "below": stage.below, "above": stage.above} for stage in result.stages],
        "basis_offset": result.previous_offset,
        "basis_error": result.terminal_error,
    }
    return header | own_header, arrays


def read_pldp(path: FilePath) -> Result:
    header, arrays = read_archive(path)
    try:
        return _result(*migrated(header, arrays))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, Stopped) as error:
        raise ModelError(f"the solution is damaged ({printable(error)})") from None


def _listed(names: Sequence[str]) -> object:
    if isinstance(names, NumberedNames):
        return {"count": len(names)}
    return {"factors": names.factors} if isinstance(names, JointNames) else names


def _names(names: Any) -> Sequence[str]:
    if isinstance(names, dict) and "count" in names:
        return NumberedNames(whole(names["count"], "a count", 1, MOST_ITEMS))
    if isinstance(names, dict):
        factors = [checked_names(values, len(values), "value") for values in names["factors"]]
        if not 0 < math.prod(map(len, factors)) <= MOST_ITEMS:
            raise ValueError("it has too many names")
        return joint_names(factors)
    return checked_names(names, len(names), "item")


def _width(value: object) -> float:
    return math.inf if value == math.inf else number(value, "a bound", 0)


def _ends(stored: Array, space: Beliefs | Region) -> Ints:
    states = len(space.variables) if isinstance(space, Beliefs) else 0
    fits = stored.dtype.kind == "i" and stored.ndim == 1 and ((stored >= 0) & (stored < states)).all()
    if not fits or (np.diff(stored) <= 0).any():
        raise ValueError("its ends are not a list of its states, in order")
    return stored


def _result(header: Header, arrays: Arrays) -> Result:
    variables, actions, observations = (
        _names(header[key]) for key in ("variables", "action_names", "observation_names")
    )
    if header["states_are_numbers"]:
        variables = ValueNames(variables, has_numbers=True)
    horizon = None if header["horizon"] is None else whole(header["horizon"], "the horizon", 1)
    beliefs = None if header["visible"] is None else Beliefs(variables, whole(header["visible"], "visible", 1))
    if len(variables) % (header["visible"] or 1) or (horizon and _is_average(header)):
        raise ValueError("its header contradicts itself")
    if header["sense"] not in ("cost", "reward") or header["scope"] not in ("everywhere", "start"):
        raise ValueError("its sense or scope is unknown")
    stored = StoredSolution(header, arrays, variables, actions, observations, beliefs)
    space, held = _from_parts(stored) if header.get("recipe") else _from_stages(stored, horizon or 1)
    one_state(space, arrays["start"])
    return Result(
        space=space,
        stages=held.stages,
        previous=held.previous,
        previous_offset=held.previous_offset,
        terminal_error=held.terminal_error,
        parts=held.parts,
        inverse=held.inverse,
        scope=header["scope"],
        sense=header["sense"],
        status=printable(header["status"]),
        method=printable(header["method"]),
        error_bound=_width(header["error_bound"]),
        epsilon=None if header["epsilon"] is None else number(header["epsilon"], "epsilon", 0),
        horizon=horizon,
        iterations=whole(header["iterations"], "iterations", 0),
        seconds=number(header["seconds"], "seconds"),
        start=np.asarray(arrays["start"], dtype=np.float64),
        action_names=tuple(actions),
        history=[_progress(row) for row in header["history"]],
        observation_names=observations,
        ends=_ends(arrays.get("ends", ints([])), space),
        fingerprint=str(header["fingerprint"]),
        overrides=_overrides(header["overrides"]),
        evaluates=bool(header["evaluates"]),
        average=_is_average(header),
        has_own_horizon=bool(header["has_own_horizon"]),
        own_terminal=None if header["own_terminal"] is None else str(header["own_terminal"]),
    )


def _is_average(header: Header) -> bool:
    return bool(header.get("average", False))


def _overrides(stored: Header) -> Overrides:
    result = Overrides()
    if "discount" in stored:
        result["discount"] = float(stored["discount"])
    if "parameters" in stored:
        result["parameters"] = dict(stored["parameters"])
    return result


def _progress(row: Any) -> Progress:
    seconds, iterations, pieces, gap, lower, upper, method = row[:7]
    return Progress(
        float(seconds), int(iterations), int(pieces), float(gap), float(lower), float(upper), printable(method)
    )


def _from_parts(stored: StoredSolution) -> tuple[Space, Incumbent]:
    header = stored.header
    codec = {codec.tag: codec for codec in INVERSE_CODECS}[header["recipe"]]
    if len(header["parts"]) != codec.parts:
        raise ValueError("it has the wrong number of parts")
    parts = []
    for place, own in enumerate(header["parts"]):
        shared = "action_names", "horizon", "sense", *["observation_names"] * codec.keeps_observations
        if any(own[key] != header[key] for key in shared) or _is_average(own) != _is_average(header):
            raise ValueError("its header contradicts that of a part")
        prefix = f"part{place}/"
        arrays = {name.removeprefix(prefix): array for name, array in stored.arrays.items() if name.startswith(prefix)}
        parts.append(_result(own, arrays))
    space = stored.beliefs or parts[0].space
    if any(type(part.space) is not type(space) for part in parts):
        raise ValueError("its parts are of another kind of model")
    return space, codec.unpack(stored.part("recipe"), len(space.variables), parts).invert(parts)


def _from_stages(stored: StoredSolution, steps: int) -> tuple[Space, Incumbent]:
    header = stored.header
    if stored.steps != steps:
        raise ValueError("its header contradicts itself")
    contents = {codec.tag: codec for codec in CODECS}[header["representation"]].unpack(stored)
    if (space := stored.beliefs or contents.domain) is None:
        raise ValueError("its header contradicts itself")
    stages = [
        Stage(function, policy, number(own["offset"], "an offset"), _width(own["below"]), _width(own["above"]), bound)
        for (function, policy, bound), own in zip(contents.stages, header["stages"], strict=True)
    ]
    if _is_average(header) and not stages[0].function.has_both_sides:
        stages = [replace(stage, is_relative=True) for stage in stages]
    below, above = (number(side, "a bound", 0) for side in header["basis_error"])
    offset = number(header["basis_offset"], "an offset")
    return space, Incumbent(header["method"], stages, contents.previous, offset, terminal_error=(below, above))

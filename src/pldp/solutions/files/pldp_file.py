"""A solution's record in a `.pldp` file. docs/formats.md describes version 1."""

import math
from typing import Any

import numpy as np

from pldp.base.errors import ModelError, number, printable, whole
from pldp.base.files import FilePath
from pldp.models.beliefs import Beliefs
from pldp.models.checks import checked_names, one_state
from pldp.solutions.files.archive import read_archive, write_archive
from pldp.solutions.files.packing import Unpacker, pack
from pldp.solutions.lookup import Lookup
from pldp.solutions.result import Result
from pldp.solutions.stage import Progress, Stage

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
    space, first = result.space, result.stages[0].function
    header = {name: getattr(result, name) for name in _PLAIN} | {
        "variables": space.variables,
        "visible": space.visible if isinstance(space, Beliefs) else None,
        "observation_names": result.observation_names,
        "stages": [{"offset": stage.offset, "below": stage.below, "above": stage.above} for stage in result.stages],
        "basis_offset": result.basis_offset,
        "fingerprint": result.fingerprint,
        "overrides": result.overrides,
        "evaluates": result.evaluates,
    }
    arrays = {"start": result.start} | (pack("domain", first.domain) if isinstance(first, Lookup) else {})
    if result.basis is not None:
        arrays |= pack("basis", result.basis)
    for step, stage in enumerate(result.stages):
        for part in ("function", "floor", *["policy"] * (stage.policy is not stage.function)):
            if getattr(stage, part) is not None:
                arrays |= pack(f"{step}/{part}", getattr(stage, part))
    write_archive(path, header, arrays)


def read_pldp(path: FilePath) -> dict[str, Any]:
    """The fields of a Record."""
    header, arrays = read_archive(path)
    try:
        return _fields(header, arrays)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ModelError(f"the solution is damaged ({printable(error)})") from None


def _names(names: Any) -> tuple[str, ...]:
    return checked_names(names, len(names), "item")


def _width(value: Any) -> float:
    return math.inf if value == math.inf else number(value, "a bound", 0)


def _fields(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    variables, actions, signals = (_names(header[key]) for key in ("variables", "action_names", "observation_names"))
    domain = Unpacker(arrays, "domain").domain(variables) if "domain/rows" in arrays else None
    space = domain if header["visible"] is None else Beliefs(variables, whole(header["visible"], "visible", 1))
    horizon = None if header["horizon"] is None else whole(header["horizon"], "the horizon", 1)
    if space is None or len(variables) % (header["visible"] or 1) or len(header["stages"]) != (horizon or 1):
        raise ValueError("its header contradicts itself")
    if header["sense"] not in ("cost", "reward") or header["scope"] not in ("everywhere", "start"):
        raise ValueError("its sense or scope is unknown")
    one_state(space, arrays["start"])

    def function(name: str) -> Any:
        parts = Unpacker(arrays, name)
        return parts.plans(len(variables), len(actions), len(signals)) if domain is None else parts.lookup(domain)

    stages = []
    for step, numbers in enumerate(header["stages"]):
        value, floor = function(f"{step}/function"), Unpacker(arrays, f"{step}/floor")
        stages.append(
            Stage(
                value,
                value if domain is None else Unpacker(arrays, f"{step}/policy").lookup(domain, len(actions)),
                number(numbers["offset"], "an offset"),
                _width(numbers["below"]),
                _width(numbers["above"]),
                floor.sawtooth(len(variables)) if floor.has("corners") else None,
            )
        )
    overrides = header["overrides"]
    return {name: printable(header[name]) for name in ("scope", "status", "method", "sense")} | {
        "error_bound": _width(header["error_bound"]),
        "epsilon": None if header["epsilon"] is None else number(header["epsilon"], "epsilon", 0),
        "horizon": horizon,
        "iterations": whole(header["iterations"], "iterations", 0),
        "seconds": number(header["seconds"], "seconds"),
        "start": np.asarray(arrays["start"], dtype=np.float64),
        "action_names": actions,
        "history": [
            Progress._make([*map(float, row[:1]), *map(int, row[1:3]), *map(float, row[3:6]), printable(row[6])])
            for row in header["history"]
        ],
        "space": space,
        "observation_names": signals,
        "stages": stages,
        "basis": function("basis") if any(name.startswith("basis/") for name in arrays) else None,
        "basis_offset": number(header["basis_offset"], "an offset"),
        "fingerprint": str(header["fingerprint"]),
        "overrides": {
            key: kind(overrides[key]) for key, kind in (("discount", float), ("parameters", dict)) if key in overrides
        },
        "evaluates": bool(header["evaluates"]),
    }

"""A solution's record in a `.pldp` file. docs/formats.md describes version 1."""

import math
from typing import Any

import numpy as np

from pldp.base.errors import ModelError, number, printable, whole
from pldp.formats.container import read_container, write_container
from pldp.formats.files import FilePath
from pldp.formats.packing import Unpacker, pack
from pldp.functions.beliefs import Beliefs
from pldp.functions.lookup import Lookup
from pldp.models.checks import checked_names, one_state
from pldp.solvers.record import Record
from pldp.solvers.stage import Progress, Stage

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


def write_native(path: FilePath, record: Record) -> None:
    space, first = record._space, record._stages[0].function
    header = {name: getattr(record, name) for name in _PLAIN} | {
        "variables": space.variables,
        "visible": space.visible if isinstance(space, Beliefs) else None,
        "observation_names": record._observation_names,
        "stages": [{"offset": stage.offset, "below": stage.below, "above": stage.above} for stage in record._stages],
        "basis_offset": record._basis_offset,
        "fingerprint": record._fingerprint,
        "overrides": record._overrides,
        "evaluates": record._evaluates,
    }
    arrays = {"start": record.start} | (pack("domain", first.domain) if isinstance(first, Lookup) else {})
    if record._basis is not None:
        arrays |= pack("basis", record._basis)
    for step, stage in enumerate(record._stages):
        for part in ("function", "floor", *["policy"] * (stage.policy is not stage.function)):
            if getattr(stage, part) is not None:
                arrays |= pack(f"{step}/{part}", getattr(stage, part))
    write_container(path, header, arrays)


def read_native(path: FilePath) -> dict[str, Any]:
    """The fields of a Record."""
    header, arrays = read_container(path)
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
        "_space": space,
        "_observation_names": signals,
        "_stages": stages,
        "_basis": function("basis") if any(name.startswith("basis/") for name in arrays) else None,
        "_basis_offset": number(header["basis_offset"], "an offset"),
        "_fingerprint": str(header["fingerprint"]),
        "_overrides": {
            key: kind(overrides[key]) for key, kind in (("discount", float), ("parameters", dict)) if key in overrides
        },
        "_evaluates": bool(header["evaluates"]),
    }

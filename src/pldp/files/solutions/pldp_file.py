"""A solution in a `.pldp` file. docs/formats.md describes the versions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, number, printable, whole
from pldp.base.files import FilePath
from pldp.base.value_names import ValueNames
from pldp.files.models.wildcard_table import MOST_ITEMS
from pldp.files.solutions.archive import read_archive, write_archive
from pldp.files.solutions.baseline_packing import baseline_header, pack_baseline, unpack_baseline
from pldp.files.solutions.box_packing import BoxReader, pack_boxes
from pldp.files.solutions.inverse_packing import pack_inverse, unpack_inverse
from pldp.files.solutions.packing import ExactPartitions, Unpacker, pack
from pldp.files.solutions.version_1 import RoundedPartitions
from pldp.models.checks import checked_names, one_state
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import LARGEST_SIMPLEX
from pldp.models.pomdp.joint_names import JointNames, joint_names
from pldp.polyhedra.region import Region
from pldp.solutions.result import Result
from pldp.solutions.stage import Progress, Stage
from pldp.values.boxes.boxes import Boxes, LowerPlanes
from pldp.values.partitions.cell_tree import CellTree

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


def _contents(result: Result) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Each part's lie within these, in place of the stages."""
    space = result.space
    first = result.stages[0].function
    header = {name: getattr(result, name) for name in _PLAIN} | {
        "variables": _listed(space.variables),
        "states_are_numbers": isinstance(space.variables, ValueNames) and space.variables.has_numbers,
        "visible": space.visible if isinstance(space, Beliefs) else None,
        "observation_names": _listed(result.observation_names),
        "fingerprint": result.fingerprint,
        "overrides": result.overrides,
        "evaluates": result.evaluates,
        "has_own_horizon": result.has_own_horizon,
        "own_terminal": result.own_terminal,
    }
    arrays = {"start": result.start} | ({"ends": result.ends} if len(result.ends) else {})
    if result.inverse:
        kind, inverse = pack_inverse(result.inverse)
        parts = list(map(_contents, result.parts))
        arrays |= {f"part{n}/{name}": array for n, (_, own) in enumerate(parts) for name, array in own.items()}
        return header | {"recipe": kind, "parts": [own for own, _ in parts]}, arrays | inverse
    header |= {
        "stages": [{"offset": stage.offset, "below": stage.below, "above": stage.above} for stage in result.stages],
        "basis_offset": result.previous_offset,
        "basis_error": result.terminal_error,
        "partitions": _form_of(first) if isinstance(first, CellTree) else None,
        "boxes": isinstance(first, Boxes),
        "integers": [] if isinstance(space, Beliefs) else list(space.integers),
        "baseline": baseline_header(result.stages[0]),
    }
    arrays |= {} if isinstance(space, Beliefs) else pack("domain", first.domain)
    return header, arrays | (_packed_boxes if isinstance(first, Boxes) else _packed)(result)


def _form_of(lookup: CellTree) -> str:
    return "rounded" if lookup.rounded else "strict" if lookup.exact else "exact"


def _packed(result: Result) -> dict[str, Array]:
    arrays = {} if result.previous is None else pack("basis", result.previous)
    if baseline_header(result.stages[0]):
        return arrays | pack_baseline(result.stages)
    for step, stage in enumerate(result.stages):
        for part in ("function", "floor", *["policy"] * (stage.policy is not stage.function)):
            if getattr(stage, part.replace("floor", "lower_bound")) is not None:
                arrays |= pack(f"{step}/{part}", getattr(stage, part.replace("floor", "lower_bound")))
    return arrays


def _packed_boxes(result: Result) -> dict[str, Array]:
    arrays = dict[str, Array]()
    before = None
    for step, stage in enumerate(result.stages):
        arrays |= pack_boxes(f"{step}/function", stage.function, before)
        before = stage.function
    return arrays | ({} if result.previous is None else pack_boxes("basis", result.previous, before))


def read_pldp(path: FilePath) -> Result:
    header, arrays = read_archive(path)
    try:
        return _result(header, arrays)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, Stopped) as error:
        raise ModelError(f"the solution is damaged ({printable(error)})") from None


def _listed(names: Sequence[str]) -> Any:
    return {"factors": names.factors} if isinstance(names, JointNames) else names


def _names(names: Any) -> Any:
    if isinstance(names, dict):
        factors = [checked_names(values, len(values), "value") for values in names["factors"]]
        if not 0 < math.prod(map(len, factors)) <= MOST_ITEMS:
            raise ValueError("it has too many names")
        return joint_names(factors)
    return checked_names(names, len(names), "item")


def _width(value: Any) -> float:
    return math.inf if value == math.inf else number(value, "a bound", 0)


def _pair(below: Any, above: Any) -> tuple[float, float]:
    return number(below, "a bound", 0), number(above, "a bound", 0)


def _ends(stored: Array, space: Beliefs | Region) -> Ints:
    states = len(space.variables) if isinstance(space, Beliefs) else 0
    fits = stored.dtype.kind == "i" and stored.ndim == 1 and ((stored >= 0) & (stored < states)).all()
    if not fits or (np.diff(stored) <= 0).any():
        raise ValueError("its ends are not a list of its states, in order")
    return stored


def _has_boxes(header: dict[str, Any]) -> bool:
    return header["version"] >= 3 and bool(header["boxes"])


def _partitions(header: dict[str, Any], domain: Unpacker, variables: tuple[str, ...]) -> Any:
    """What reads the file's partitions, or None if it holds vectors."""
    if not (domain.has("rows") if header["version"] == 1 else header["partitions"] or _has_boxes(header)):
        return None
    if len(variables) > LARGEST_SIMPLEX:
        raise ValueError("it has too many variables for partitions")
    simplex = None if header["visible"] is None else Region.simplex(tuple(variables))
    if header["version"] == 1:
        return RoundedPartitions(domain, variables, simplex)
    return ExactPartitions(domain, variables, simplex, header["partitions"])


def _result(header: dict[str, Any], arrays: dict[str, Any]) -> Result:
    variables, actions, observations = (
        _names(header[key]) for key in ("variables", "action_names", "observation_names")
    )
    if header.get("states_are_numbers"):
        variables = ValueNames(variables, has_numbers=True)
    horizon = None if header["horizon"] is None else whole(header["horizon"], "the horizon", 1)
    beliefs = None if header["visible"] is None else Beliefs(variables, whole(header["visible"], "visible", 1))
    if len(variables) % (header["visible"] or 1):
        raise ValueError("its header contradicts itself")
    if header["sense"] not in ("cost", "reward") or header["scope"] not in ("everywhere", "start"):
        raise ValueError("its sense or scope is unknown")
    if header.get("recipe"):
        own = _from_parts(header, arrays, beliefs)
    else:
        own = _from_stages(header, arrays, beliefs, (variables, actions, observations), horizon or 1)
    one_state(own["space"], arrays["start"])
    overrides = header["overrides"]
    return Result(
        **own,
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
        history=[
            Progress._make([*map(float, row[:1]), *map(int, row[1:3]), *map(float, row[3:6]), printable(row[6])])
            for row in header["history"]
        ],
        observation_names=observations,
        ends=_ends(arrays.get("ends", ints([])), own["space"]),
        fingerprint=str(header["fingerprint"]),
        overrides={
            key: kind(overrides[key]) for key, kind in (("discount", float), ("parameters", dict)) if key in overrides
        },
        evaluates=bool(header["evaluates"]),
        has_own_horizon=bool(header.get("has_own_horizon")),
        own_terminal=None if header.get("own_terminal") is None else str(header["own_terminal"]),
    )


def _from_parts(header: dict[str, Any], arrays: dict[str, Any], beliefs: Beliefs | None) -> dict[str, Any]:
    parts = []
    for n, own in enumerate(header["parts"]):
        if any(own[key] != header[key] for key in ("action_names", "observation_names", "horizon", "sense")):
            raise ValueError("its header contradicts that of a part")
        held = {name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"part{n}/")}
        parts.append(_result(own | {"version": header["version"]}, held))
    space = beliefs or parts[0].space
    if any(type(part.space) is not type(space) for part in parts):
        raise ValueError("its parts are of another kind of model")
    incumbent = unpack_inverse(header["recipe"], arrays, len(space.variables), parts).invert(parts)
    names = "stages", "previous", "previous_offset", "terminal_error", "parts", "inverse"
    return {"space": space} | {name: getattr(incumbent, name) for name in names}


def _from_stages(
    header: dict[str, Any], arrays: dict[str, Any], beliefs: Beliefs | None, names: tuple[Any, ...], steps: int
) -> dict[str, Any]:
    variables, actions, observations = names
    partitions = _partitions(header, Unpacker(arrays, "domain"), variables)
    domain = partitions and partitions.domain
    if _has_boxes(header):
        if header["visible"] is not None:
            raise ValueError("it holds boxes and beliefs at once")
        domain = domain.with_integers({whole(n, "a place", 0, len(variables) - 1) for n in header["integers"]})
    reader = BoxReader(domain, len(actions)) if _has_boxes(header) else None
    if (beliefs or domain) is None or len(header["stages"]) != steps:
        raise ValueError("its header contradicts itself")
    if domain is not None and any(name.endswith("/floor/informed") for name in arrays):
        raise ValueError("it holds partitions and a search's bound at once")

    def function(name: str) -> Any:
        parts = Unpacker(arrays, name)
        if reader:
            return reader.boxes(parts, ends=name == "basis")
        return (
            parts.plans(len(variables), len(actions), len(observations)) if domain is None else partitions.lookup(parts)
        )

    def held(step: int) -> tuple[Any, Any, Any]:
        """A stage's function, policy and lower bound."""
        value = function(f"{step}/function")
        lower_bound = Unpacker(arrays, f"{step}/floor")
        if reader:
            return value, value, LowerPlanes(value)
        policy = value if domain is None else partitions.lookup(Unpacker(arrays, f"{step}/policy"), len(actions))
        return value, policy, lower_bound.lower_bound(len(variables)) if lower_bound.has("informed") else None

    if header.get("baseline") and domain is None:
        contents = unpack_baseline(header, arrays, variables, actions, observations)
    else:
        contents = [held(step) for step in range(steps)]
    stages = [
        Stage(
            value, policy, number(own["offset"], "an offset"), _width(own["below"]), _width(own["above"]), lower_bound
        )
        for (value, policy, lower_bound), own in zip(contents, header["stages"], strict=True)
    ]
    return {
        "space": beliefs or domain,
        "stages": stages,
        "previous": function("basis") if any(name.startswith("basis/") for name in arrays) else None,
        "previous_offset": number(header["basis_offset"], "an offset"),
        "terminal_error": (0.0, 0.0) if header["version"] == 1 else _pair(*header["basis_error"]),
    }

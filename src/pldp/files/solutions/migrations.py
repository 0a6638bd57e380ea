"""Bringing the header and the arrays of an older `.pldp` file up to the present version. No other code knows of those.

Each step takes one solution, which may be a part of another, to the next version that changed anything for it.
"""

import numpy as np

from pldp.base.arrays import Floats, ints
from pldp.expressions.rationals import plainest
from pldp.files.solutions.codecs.domains import pack_domain
from pldp.files.solutions.codecs.protocol import Arrays, Header
from pldp.files.solutions.packing import Unpacker, as_text, named
from pldp.models.pomdp.data import LARGEST_SIMPLEX
from pldp.polyhedra.planes import Planes
from pldp.polyhedra.region import Region


def migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Raises ValueError or KeyError on anything that does not fit."""
    version = header["version"]
    header = dict(header)
    arrays = dict(arrays)
    for last_version, step in _STEPS:
        if version <= last_version:
            step(header, arrays)
    return header, arrays


def _from_version_1(header: Header, arrays: Arrays) -> None:
    """It held a search's lower bound on every state, and planes and inequalities as doubles."""
    header["basis_error"] = [0.0, 0.0]
    header["partitions"] = None
    for name in _holders_of(arrays, "informed"):
        arrays |= named(name, {"part": ints(np.arange(len(arrays["start"]))), "outside": 0.0})
    if "domain/rows" in arrays:
        header["partitions"] = "rounded"
        _make_planes_exact(header, arrays)


def _from_version_2(header: Header, arrays: Arrays) -> None:
    header["boxes"] = False


def _from_version_4(header: Header, arrays: Arrays) -> None:
    """It had no handicaps, no thresholds and no record of the model's own defaults. Every jump had one weight, and
    three flags stood for one tag."""
    for name in _holders_of(arrays, "plan_start"):
        arrays |= named(name, {"tie": 0.0, "idle": ints([])})
    for name in _holders_of(arrays, "open"):
        arrays |= named(name, {"thresholds": as_text([])})
    for name in _holders_of(arrays, "steepest"):
        arrays |= named(name, {"jump_weight": 0.3})
    _name_the_representation(header)


def _name_the_representation(header: Header) -> None:
    header |= {"has_own_horizon": False, "own_terminal": None}
    header.setdefault("states_are_numbers", False)
    if header.get("recipe"):
        header["parts"] = [dict(part) for part in header["parts"]]
        for part in header["parts"]:
            _name_the_representation(part)
    elif header["boxes"]:
        header["representation"] = "boxes"
    elif header["partitions"]:
        header["representation"] = "partitions"
    else:
        header["representation"] = "baseline" if header.get("baseline") else "vectors"


_STEPS = ((1, _from_version_1), (2, _from_version_2), (4, _from_version_4))
"""Each with the last version that needs it."""


def _holders_of(arrays: Arrays, key: str) -> list[str]:
    """The names of the things that have such an array."""
    return [name.removesuffix(f"/{key}") for name in arrays if name.endswith(f"/{key}")]


def _make_planes_exact(header: Header, arrays: Arrays) -> None:
    """Each double is taken as it stands. The domain's chart is worked out afresh, and the planes are moved into it."""
    variables = tuple(map(str, header["variables"]))
    if len(variables) > LARGEST_SIMPLEX:
        raise ValueError("it has too many variables for partitions")
    parts = Unpacker(arrays, "domain")
    rows = parts.array("rows", "f", None, len(variables) + 1)
    free = parts.indices("free", len(variables))
    low = parts.array("low", "f", len(free))
    width = parts.array("width", "f", len(free))
    parts.need((width > 1e-200).all(), "width")
    if header["visible"] is None:
        domain = Region(variables, np.vectorize(plainest, otypes=[object])(rows), parts.array("open", "b", len(rows)))
    else:
        domain = Region.simplex(variables)
    embedding = domain.chart.embedding
    change = np.vstack([(embedding[free] - low[:, None] * embedding[-1]) / width[:, None], embedding[-1]])
    arrays |= pack_domain(domain)
    for name in _holders_of(arrays, "children"):
        parts = Unpacker(arrays, name)
        planes = _unit(parts.array("planes", "f", None, len(change)) @ change)
        parts.need(np.isfinite(planes).all(), "planes")
        exact = [domain.chart.table.exact[number] for number in _numbers(domain, planes)]
        arrays |= named(name, {"planes": as_text(exact), "rows": parts.array("rows", "f", None, len(change)) @ change})


def _numbers(domain: Region, planes: Floats) -> list[int]:
    literal = Planes.literal(planes)
    return [domain.chart.table.number_of(int(key), row) for key, row in zip(literal.key, literal.rows, strict=True)]


def _unit(planes: Floats) -> Floats:
    """A look-up's tolerance is a distance only if the steepest slope is 1."""
    scale = np.maximum(np.abs(planes[:, :-1]).max(axis=1, initial=0.0), 1e-15 * np.abs(planes[:, -1]))
    return planes / np.where(scale > 0, scale, 1.0)[:, None]

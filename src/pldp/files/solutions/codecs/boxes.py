"""Boxes as named arrays, for `.pldp` files. Kernels do not check indices, so reading checks them all."""

import json
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pldp.base.arrays import Array
from pldp.base.errors import whole
from pldp.base.kinds import as_kind
from pldp.expressions import terms
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.terms import Affine, Cases, Choice, Least, Product, Sum, Term, Undefined
from pldp.files.solutions.codecs.domains import pack_domain, unpack_domain
from pldp.files.solutions.codecs.protocol import Arrays, Contents, Header, Held, StoredSolution
from pldp.files.solutions.packing import Unpacker, as_text, named
from pldp.polyhedra.frame import LATTICE, Frame
from pldp.polyhedra.region import Region
from pldp.solutions.result import Result
from pldp.values.boxes.boxes import AXIS, BELOW, MOST_HALVINGS, SPLIT, Boxes, Forest

_DEEPEST = 300


def pack_box_stages(result: Result) -> tuple[Header, Arrays]:
    stages = [as_kind(stage.function, Boxes) for stage in result.stages]
    arrays = pack_domain(stages[0].domain)
    for step, boxes in enumerate(stages):
        arrays |= _pack_boxes(f"{step}/function", boxes, stages[step - 1] if step else None)
    if result.previous is not None:
        arrays |= _pack_boxes("basis", as_kind(result.previous, Boxes), stages[-1])
    return {"integers": list(as_kind(result.space, Region).integers)}, arrays


def unpack_box_stages(stored: StoredSolution) -> Contents:
    if stored.beliefs:
        raise ValueError("it holds boxes and beliefs at once")
    integers = {whole(place, "a place", 0, len(stored.variables) - 1) for place in stored.header["integers"]}
    domain = unpack_domain(stored).with_integers(integers)
    reader = _BoxReader(domain, len(stored.actions))
    stages = [reader.boxes(stored.part(f"{step}/function")) for step in range(stored.steps)]
    previous = reader.boxes(stored.part("basis"), ends=True) if stored.has_previous else None
    return Contents([Held(boxes, boxes, boxes.lower_side) for boxes in stages], previous, domain)


def _pack_boxes(name: str, boxes: Boxes, before: Boxes | None) -> Arrays:
    """What is the same as in the boxes `before` is left out."""
    parts: dict[str, ArrayLike] = boxes.forest._asdict()
    for key in ("slopes", "lower", "upper", "guide", "actions", "steepest", "jump_weight", "halvings"):
        parts[key] = getattr(boxes, key)
    parts["least"] = [boxes.least] if boxes.least > -np.inf else np.zeros(0)
    if before is None:
        parts["axes"] = as_text(boxes.frame.axes)
    if before is None or before.conditions is not boxes.conditions:
        parts |= _pack_terms(boxes.conditions)
    return named(name, parts)


def _pack_terms(roots: Sequence[Term]) -> dict[str, Array]:
    """Each term is its kind and the numbers of its parts, which come before it. An affine one takes the next row."""
    parts = list(terms.within(*roots))
    numbers = {part: n for n, part in enumerate(parts)}
    listed = [
        [type(part).__name__, [numbers[child] for child in terms.parts_of(part)]]
        + ([part.place, part.low] if isinstance(part, Cases) else [])
        for part in parts
    ]
    text = json.dumps({"terms": listed, "conditions": [numbers[root] for root in roots]}, separators=(",", ":"))
    rows = as_text(part.row for part in parts if isinstance(part, Affine))
    return {"terms": np.frombuffer(text.encode(), np.uint8), "rows": rows}


class _BoxReader:
    """Reads the boxes of a file, in the order in which they were packed."""

    def __init__(self, domain: Region, actions: int) -> None:
        self._domain = domain
        self._actions = actions
        self._frame: Frame | None = None
        self._conditions: tuple[Term, ...] = ()

    def boxes(self, parts: Unpacker, *, ends: bool = False) -> Boxes:
        frame = self._frame = self._frame or Frame(self._domain, parts.exact("axes", len(self._domain.variables) + 1))
        self._conditions = self._terms(parts) if parts.has("terms") else self._conditions
        parts.need(ends or len(self._conditions) == self._actions, "terms")
        forest = Forest(parts.array("roots", "i", frame.points), parts.array("nodes", "i", None, 4))
        axes = len(frame.axes)
        nodes = forest.nodes
        count = frame.points + len(forest.nodes)
        references = np.sort(np.append(forest.roots, nodes[:, BELOW:]))
        onward = (nodes[:, BELOW:] < 0) | (nodes[:, BELOW:] > np.arange(len(nodes))[:, None])
        parts.need(np.array_equal(references, np.arange(-count, len(nodes))) and onward.all(), "nodes")
        parts.need(((nodes[:, :BELOW] >= 0) & (nodes[:, [AXIS, SPLIT]] < (axes, 2 * LATTICE))).all(), "nodes")
        actions = parts.array("actions", "i", count)
        least = parts.array("least", "f", None)
        parts.need(((actions >= OUTSIDE) & (actions < self._actions)).all(), "actions")
        return Boxes(
            frame=frame,
            forest=forest,
            slopes=parts.array("slopes", "f", count, axes),
            **{key: parts.array(key, "f", count) for key in ("lower", "upper", "guide")},
            actions=actions,
            conditions=self._conditions,
            least=float(least.max(initial=-np.inf)),
            steepest=float(parts.array("steepest", "f", 1)[0]),
            jump_weight=float(parts.array("jump_weight", "f", 1)[0]),
            halvings=int(parts.indices("halvings", MOST_HALVINGS + 1, 1)[0]),
        )

    def _terms(self, parts: Unpacker) -> tuple[Term, ...]:
        try:
            stored = json.loads(parts.array("terms", "u", None).tobytes())
        except RecursionError:
            raise ValueError("its conditions are nested too deeply") from None
        rows = list(parts.exact("rows", len(self._domain.variables) + 1))[::-1]
        found = list[Term]()
        depths = list[int]()
        for kind, numbers, *rest in stored["terms"]:
            parts.need(all(n >= 0 for n in numbers) and (numbers or kind in ("Affine", "Undefined")), "terms")
            depths.append(1 + max((depths[n] for n in numbers), default=0))
            parts.need(depths[-1] <= _DEEPEST, "terms")
            found.append(self._term(kind, tuple(found[n] for n in numbers), rest, rows))
        return tuple(found[n] for n in stored["conditions"])

    def _term(self, kind: str, inner: tuple[Term, ...], rest: list[int], rows: list[Array]) -> Term:
        match kind, rest:
            case "Affine", []:
                return Affine(tuple(rows.pop()))
            case "Sum" | "Least", []:
                return Sum(inner) if kind == "Sum" else Least(inner)
            case "Product", [] if len(inner) == 2:
                return Product(*inner)
            case "Choice", [] if len(inner) > 2:
                return Choice(inner[:-2], inner[-2], inner[-1])
            case "Cases", [int(place), int(low)] if place in self._domain.integers:
                return Cases(place, low, inner)
            case "Undefined", []:
                return Undefined("a condition has no value")
        raise ValueError("a condition is unreadable")

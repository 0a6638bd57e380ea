"""A colour for each action that is drawn, and the key to them."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pldp.pictures.labels import text, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#444444")
"""Okabe and Ito's colours, which colour-blind readers can tell apart. Past eight, dashes and hatches help."""
DASHES = ("-", "--", ":", "-.")
HATCHES = ("", "//", "..", "xx")
_SCALES = ("viridis", "autumn", "cool")
_BESIDE_SCALES = ("#999999", "#D55E00", "#CC79A7", "#000000")
_MEMBER = re.compile(r"(.+?)\((.+)\)", re.DOTALL)
_MOST_IN_LEGEND = 3
"""More actions than this in one picture lie on a scale too, in the model's order, since no legend could hold them."""
_MOST_TICKS = 20
"""On such a scale."""
_MOST_APART = 12
"""More actions than this in one picture lie on a scale too, in the model's order, since no legend could hold them."""


class Colours:
    """A family's members lie on a scale, in order. If other actions are few, each has one colour in all pictures."""

    def __init__(self, names: Sequence[str], used: set[str]) -> None:
        from matplotlib import colormaps

        families: dict[str, list[str]] = {}
        for name in names:
            if match := _MEMBER.fullmatch(name):
                families.setdefault(match[1], []).append(name)
        large = [family for family, members in families.items() if len(members) > _MOST_IN_LEGEND][: len(_SCALES)]
        self._scales = {family: [name for name in families[family] if name in used] for family in large}
        self._ticks = {name: name[len(family) + 1 : -1] for family in large for name in families[family]}
        others = [name for name in names if name not in self._ticks]
        if len(used.intersection(others)) > _MOST_APART and len(large) < len(_SCALES):
            self._scales[""] = [name for name in others if name in used]
            others = []
        palette = _BESIDE_SCALES if large else PALETTE
        others = [name for name in others if name in used or len(others) <= len(palette)]
        self.styles: dict[str, tuple[Any, int]] = {
            name: (palette[n % len(palette)], n // len(palette) % len(DASHES))
            for n, name in enumerate(others)
            if name in used
        }
        """A colour, and the number of a pattern."""
        for scale, members in zip(_SCALES, self._scales.values(), strict=False):
            for name, place in zip(members, np.linspace(0.1, 0.95, len(members)), strict=True):
                self.styles[name] = colormaps[scale](place), 0

    def fill(self, name: str) -> dict[str, Any]:
        """How Matplotlib is to fill an area in which this action is taken."""
        colour, pattern = self.styles[name]
        return {"facecolor": colour, "hatch": HATCHES[pattern], "linewidth": 0}

    def draw_key(self, ax: "Axes", handles: dict[str, Any]) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize

        bars = {family: members for family, members in self._scales.items() if len(members) > _MOST_IN_LEGEND}
        listed = {name: handle for name, handle in handles.items() if not any(name in bar for bar in bars.values())}
        for family, members in bars.items():
            colours = ListedColormap([self.styles[name][0] for name in members])
            bar = ax.figure.colorbar(ScalarMappable(Normalize(-0.5, len(members) - 0.5), colours), ax=ax)
            ticks = range(0, len(members), -(-len(members) // _MOST_TICKS))
            bar.set_ticks(list(ticks), labels=[text(self._ticks.get(members[n], members[n])) for n in ticks])
            bar.set_label(text(family or "action"))
        if listed:
            place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            if bars:
                place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 4}
            ax.legend(listed.values(), [wrapped(name, 24) for name in listed], frameon=False, **place)

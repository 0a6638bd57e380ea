"""Text in a picture. Names stay plain text, and long ones are wrapped so that nothing is printed over."""

import textwrap
from typing import TYPE_CHECKING

from pldp.base.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def text(name: str) -> str:
    """A name that Matplotlib will not read as mathematics."""
    return printable(name).replace("$", r"\$")


def wrapped(name: str, width: int = 48, lines: int = 3) -> str:
    """The same in a few lines. What is still too long loses its middle, since names often differ at their ends."""
    name = printable(name)
    if len(name) > (most := width * lines):
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return "\n".join(map(text, textwrap.wrap(name, width)))


def set_titles(ax: "Axes", caption: str, notes: list[str]) -> None:
    """The caption on the left, and the notes on the right, in lines of their own above it."""
    caption = wrapped(caption, 56)
    below = [""] * len(caption.splitlines()) if notes else []
    ax.set_title(caption, loc="left", fontsize="medium")
    ax.set_title("\n".join([*notes, *below]), loc="right", fontsize="medium")

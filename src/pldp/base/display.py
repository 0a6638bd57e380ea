"""One description of an object, shown as a repr, as a table in a notebook, and by `pldp info`."""

import html
from collections.abc import Sequence
from typing import TypeGuard

from pldp.base.errors import printable
from pldp.base.wrapper import Inner, Wrapper


def is_names(value: object) -> TypeGuard[Sequence[str]]:
    return isinstance(value, Sequence) and not isinstance(value, str)


def fact_text(value: object) -> str:
    """A fact in a few words. A list of names is counted and cut short."""
    if is_names(value):
        return f"{len(value):,} ({printable(', '.join(value[:6]))}{', ...' if len(value) > 6 else ''})"
    return f"{value:.7g}" if isinstance(value, float) else printable(value)


class Described(Wrapper[Inner]):
    """A public object whose inside has a method `facts`."""

    def _facts(self) -> dict[str, object]:
        return self._inner.facts()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        facts = "; ".join(f"{name}: {fact_text(value)}" for name, value in self._facts().items())
        return f"<{type(self).__name__} {facts}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(fact_text(value))}</td></tr>" for name, value in self._facts().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"

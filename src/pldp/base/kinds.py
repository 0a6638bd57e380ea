"""Narrowing a type where only the data says which kind is at hand."""

from typing import TypeVar

Kind = TypeVar("Kind")


def as_kind(thing: object, kind: type[Kind]) -> Kind:
    """Raises TypeError if it is of another kind, as a part of a damaged solution may be."""
    if not isinstance(thing, kind):
        raise TypeError(f"expected {kind.__name__}, not {type(thing).__name__}")
    return thing

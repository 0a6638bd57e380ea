"""The public classes are thin wrappers around plain internal types.

A release promises every public name for good, so a public class shows only what users need. All the work is done by
the object inside, whose members have plain names because users never see it.
"""

from typing import Any, Generic, TypeVar, overload

Inner = TypeVar("Inner")


class Wrapper(Generic[Inner]):
    _inner: Inner

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wrapper) and unwrap(other) is self._inner

    def __hash__(self) -> int:
        return id(self._inner)


Public = TypeVar("Public", bound=Wrapper[Any])


def wrap(kind: type[Public], inner: Any) -> Public:
    result = kind.__new__(kind)
    result._inner = inner  # noqa: SLF001
    return result


@overload
def unwrap(wrapper: Wrapper[Inner]) -> Inner: ...
@overload
def unwrap(wrapper: object) -> Any: ...
def unwrap(wrapper: Any) -> Any:
    """What is inside a public object. Anything else that a user gave is returned as it is, to be checked later."""
    return wrapper._inner if isinstance(wrapper, Wrapper) else wrapper  # noqa: SLF001


def forwarded(name: str, doc: str, *, settable: bool = False) -> Any:
    """A public attribute that is the one of the same name inside."""

    def change(wrapper: Wrapper[Any], value: Any) -> None:
        if not settable:
            raise AttributeError(f"a {type(wrapper).__name__}'s {name} cannot be changed; build or load another")
        setattr(unwrap(wrapper), name, value)

    return property(lambda wrapper: getattr(unwrap(wrapper), name), change, doc=doc)

"""What the sampled part of `verify` puts its questions to."""

from typing import Any, Protocol


class Answering(Protocol):
    """A `Solution`, which is asked as a user would ask it. One state gives a number or a name, and a table an array."""

    def bounds(self, x: object, step: int, /) -> tuple[Any, Any]: ...

    def value(self, x: object, step: int, /) -> Any: ...

    def action(self, x: object, step: int, /) -> Any: ...

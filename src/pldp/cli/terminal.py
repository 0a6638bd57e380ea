"""What every command does with the terminal: results on standard output, everything else on standard error."""

import io
import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from pldp.base.errors import ModelError, printable


def note(text: object) -> None:
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:  # The work goes on if nobody reads the notes.
        sys.stderr = io.StringIO()


def show(lines: Iterable[str]) -> None:
    _result("\n".join(map(printable, lines)))


def _result(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        sys.stdout = io.StringIO()  # Python would fail again on the buffered text as it exits.
        if isinstance(error, BrokenPipeError):  # Typer ends quietly on this, as suits `| head`.
            raise
        raise ModelError(f"standard output cannot be written: {error.strerror}") from None


def table(rows: Iterable[tuple[str, str]]) -> list[str]:
    listed = list(rows)
    width = max(len(name) for name, _ in listed)
    return [f"{name:<{width}}  {text}" for name, text in listed]


def show_json(result: Mapping[str, Any]) -> None:
    """JSON has no infinity, so a number that is not finite becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    _result(json.dumps(plain(result)))

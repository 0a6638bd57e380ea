"""What every command does with the terminal: results on standard output, everything else on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from pldp.base.errors import printable


def note(text: object) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show(lines: Iterable[str]) -> None:
    print("\n".join(map(printable, lines)), flush=True)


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

    print(json.dumps(plain(result)), flush=True)

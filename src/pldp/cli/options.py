"""The arguments that several commands share, and turning their text into values."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from pldp.base.errors import ModelError, quoted
from pldp.base.files import with_minus_signs

SOLUTION_HELP = "A .pldp file, or a policy of pomdp-solve, SARSOP or ZMDP."

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A .pomdp, .mdp, .pomdpx or .toml file, or example:NAME.")]
SolutionFile = Annotated[Path, typer.Argument(metavar="SOLUTION", help=SOLUTION_HELP)]
Epsilon = Annotated[
    float | None,
    typer.Option(
        metavar="E", help="The error to accept, in units of cost or reward: by default 0.01, or exact with a horizon."
    ),
]
Horizon = Annotated[int | None, typer.Option(metavar="H", help="The number of decisions, if it is finite.")]
Discount = Annotated[float | None, typer.Option(metavar="D", help="Use this discount instead of the file's.")]
Average = Annotated[
    bool, typer.Option("--average", help="Go by the amount for each period in the long run, with no discount.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter of a TOML model: a number or a list."),
]
Method = Annotated[
    str,
    typer.Option(
        metavar="M",
        help="auto; finite, envelope or partition, for a bound at every state; or search, for large models.",
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="S", help="Stop after so many seconds, with the best result so far. Start-up does not count."),
]
MemoryLimit = Annotated[
    float, typer.Option(metavar="MB", help="Stop once so many megabytes are stored, with the best result so far.")
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="How many cores to use; by default all, within a container's CPU quota.")
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the solution: .pldp, .csv, .alpha, .pg or .policy.",
        readable=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
State = Annotated[
    str | None,
    typer.Option(
        metavar="X", help="A state or belief: 0.3,0.7 or NAME=VALUE,... or a state's name. By default the start."
    ),
]
Step = Annotated[int, typer.Option(metavar="T", help="With a horizon, the number of decisions already taken.")]


def numeric(text: str) -> float:
    try:
        return float(with_minus_signs(text))
    except ValueError:
        raise ModelError(f"{quoted(text)} is not a number") from None


def pairs(items: list[str] | None) -> dict[str, str]:
    result = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not name or not equals or name in result:
            raise ModelError(f"expected NAME=VALUE, once for each name, not {quoted(item)}")
        result[name] = value
    return result


def assignments(items: list[str] | None) -> dict[str, float]:
    return {name: numeric(value) for name, value in pairs(items).items()}


def settings(items: list[str] | None) -> dict[str, Any]:
    """Values for parameters: numbers, lists such as 1,2,3 or [1, 2, 3], and tables such as [[1, 2], [3, 4]]."""
    return {name: _table(value) if {",", "["} & set(value) else _setting(value) for name, value in pairs(items).items()}


def _setting(text: str) -> float:
    """A number with all its digits, or a formula such as 1/3."""
    from pldp.expressions.rationals import Written
    from pldp.models.program.names import constant

    try:
        return Written.of(with_minus_signs(text))
    except ValueError:
        if not any(character.isdigit() for character in text):
            raise ModelError(f"{quoted(text)} is not a number") from None
        return constant(text)


def _table(text: str) -> list[Any]:
    lists: list[list[Any]] = [[]]
    for word in re.findall(r"[\[\]]|[^\[\],\s]+", text):
        if word == "[":
            lists.append([])
        elif word == "]" and len(lists) > 1:
            lists[-2:] = [[*lists[-2], lists[-1]]]
        else:
            lists[-1].append(_setting(word))
    if len(lists) > 1 or not lists[0]:
        raise ModelError(f"{quoted(text)} is not a list")
    return lists[0][0] if len(lists[0]) == 1 and isinstance(lists[0][0], list) else lists[0]


def state(text: str | None, names: Sequence[str]) -> Any:
    """`names` are those of a POMDP's states, any of which stands for certainty of it."""
    if text is None or text in names:
        return text
    if "=" in text:
        return assignments(text.split(","))
    words = text.replace(",", " ").split()
    return text if len(words) == 1 and len(names) > 1 else [numeric(word) for word in words]


def policy_steps(text: str) -> float | str:
    if text.lower() in ("inf", "infinity", "∞"):
        return math.inf
    return int(text) if text.isascii() and text.isdigit() and len(text) < 18 else text


def grid_values(text: str) -> list[float]:
    """A list 1,2,5, or FROM:TO:COUNT for evenly spaced values."""
    if ":" not in text:
        return [numeric(word) for word in text.split(",")]
    ends = [numeric(word) for word in text.split(":")]
    if len(ends) != 3 or not 2 <= ends[2] <= 1e6 or ends[2] % 1:
        raise ModelError(f"expected FROM:TO:COUNT with a count of at least 2, not {quoted(text)}")
    return [float(f"{ends[0] + (ends[1] - ends[0]) * n / (ends[2] - 1):.12g}") for n in range(int(ends[2]))]

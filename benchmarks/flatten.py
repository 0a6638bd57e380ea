"""Write a program out in full, without families, tables, definitions, weights or costs on outcomes, for older releases.

It evaluates the constants in the file with Python, so give it only files that you trust.
"""

import ast
import itertools
import json
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_FUNCTIONS = {"factorial": math.factorial, "comb": math.comb, "range": range, "len": len, "min": min, "max": max}


class _Writer(ast.NodeTransformer):
    """Puts in the definitions, and replaces whatever has no variable by its value."""

    def __init__(self, definitions: dict[str, str], constants: dict[str, Any]) -> None:
        self._definitions, self._constants = definitions, constants

    def text(self, expression: object) -> str:
        return ast.unparse(self.visit(ast.parse(str(expression), mode="eval").body))

    def value(self, expression: object) -> Any:
        return eval(str(expression), {"__builtins__": _FUNCTIONS}, self._constants)

    def members(self, table: dict[str, Any]) -> Iterator["_Writer"]:
        names = table.get("for", {})
        for values in itertools.product(*map(self.value, names.values())):
            yield _Writer(self._definitions, self._constants | dict(zip(names, values, strict=True)))

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Name) and node.id in self._definitions:
            return self.visit(ast.parse(self._definitions[node.id], mode="eval").body)
        try:
            value = self.value(ast.unparse(node)) if isinstance(node, ast.expr) else None
        except NameError:
            value = None
        if isinstance(value, bool):
            return ast.parse("0 < 1" if value else "1 < 0", mode="eval").body
        return ast.Constant(value) if isinstance(value, int | float) else self.generic_visit(node)


def flattened(path: Path) -> str | None:
    """None if the program has integer variables or a horizon, which cannot be written out."""
    program = tomllib.loads(path.read_text())
    if "integers" in program or "horizon" in program:
        return None
    lines = [f"{key} = {json.dumps(program[key])}" for key in ("discount", "variables", "domain")]
    lines += [f"start.{name} = {value}" for name, value in program["start"].items()]
    writer = _Writer(program.get("definitions", {}), program.get("parameters", {}))
    sense = "reward" if any("reward" in action for action in program["actions"].values()) else "cost"
    for family, action in program["actions"].items():
        for number, member in enumerate(writer.members(action)):
            lines += [f"[actions.{family}_{number}]", *_action(member, action, sense)]
    return "\n".join(lines)


def _action(writer: _Writer, action: dict[str, Any], sense: str) -> list[str]:
    outcomes = [(member, outcome) for outcome in action["outcomes"] for member in writer.members(outcome)]
    total = sum(member.value(outcome.get("weight", 0)) for member, outcome in outcomes)
    costs, tables = [writer.text(action.get(sense, 0))], []
    for member, outcome in outcomes:
        chance = member.text(f"({outcome['weight']}) / {total}" if total else outcome["probability"])
        moves = "".join(f', next.{name} = "{member.text(move)}"' for name, move in outcome["next"].items())
        tables.append(f'  {{ probability = "{chance}"{moves} }},')
        costs += [f"({chance}) * ({member.text(outcome[sense])})"] if sense in outcome else []
    allowed = [f'allowed = "{writer.text(action["allowed"])}"'] if "allowed" in action else []
    return [*allowed, f'{sense} = "{" + ".join(f"({cost})" for cost in costs)}"', "outcomes = [", *tables, "]"]

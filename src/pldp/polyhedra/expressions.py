"""Piecewise linear expressions in Python's syntax. The text is parsed and never executed.

An affine value is an array: its coefficients, and last its constant. Anything else is built by `lift`, which
turns an affine value into a piecewise linear function. A condition is such a function with values 0 and 1.
"""

import ast
import functools
import keyword
import math
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from pldp.base.arrays import LARGEST, Floats
from pldp.base.errors import ModelError, index_of, number, printable, quoted, suggestion

LONGEST = 100_000
_FUNCTIONS = ("min", "max", "abs")
_COMPARISONS = {
    ast.LtE: ((1, False),),
    ast.Lt: ((1, True),),
    ast.GtE: ((-1, False),),
    ast.Gt: ((-1, True),),
    ast.Eq: ((1, False), (-1, False)),
}
"""For each comparison of l with r: the signs s for which s·(l − r) ≤ 0 holds, and whether strictly."""


def check_name(name: Any) -> None:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name in _FUNCTIONS:
        raise ModelError(f"{quoted(name)} cannot be a name: use letters, digits and _, and no keyword of Python")


class Parser:
    def __init__(
        self,
        variables: Sequence[str],
        parameters: Mapping[str, float] | None = None,
        lift: Callable[[Floats], Any] | None = None,
    ) -> None:
        self._variables, self._lift = tuple(variables), lift
        self._parameters = {unicodedata.normalize("NFKC", name): value for name, value in (parameters or {}).items()}
        self._places = {unicodedata.normalize("NFKC", name): place for place, name in enumerate(variables)}

    def function(self, text: Any) -> Any:
        if not isinstance(text, str):
            return self._lifted(self._constant(number(text, "an expression that is not text", -LARGEST, LARGEST)))
        with self._parsed(text) as node:
            return self._lifted(self._value(node))

    def condition(self, text: Any) -> Any:
        with self._parsed(str(text) if isinstance(text, bool) else text) as node:
            return self._truth(node)

    def choice(self, text: Any, actions: tuple[str, ...]) -> Any:
        """A rule `action if condition else ...`, as a function whose value is the action's index."""
        if text in actions:
            return self.function(actions.index(text))
        with self._parsed(text) as node:
            return self._action(node, actions)

    def inequalities(self, text: Any) -> list[tuple[Floats, bool]]:
        """Linear comparisons, chained or joined by `and`, as rows h with h·(x, 1) ≤ 0, or < 0 if strict."""
        result = []
        with self._parsed(text) as node:
            for part in node.values if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And) else [node]:
                for left, kind, right in self._comparisons(part):
                    if kind not in _COMPARISONS:
                        self._fail(part, "does not describe a convex polyhedron")
                    result += [(sign * (left - right), strict) for sign, strict in _COMPARISONS[kind]]
        return result

    @contextmanager
    def _parsed(self, text: Any) -> Iterator[ast.expr]:
        if not isinstance(text, str):
            raise ModelError(f"expected text, not {quoted(text)}")
        if len(text) > LONGEST:
            raise ModelError(f"an expression may have at most {LONGEST:,} characters")
        if "#" in text:
            raise ModelError(f"{quoted(text)} cannot hold a comment")
        try:
            try:
                with warnings.catch_warnings(action="ignore"):
                    tree = ast.parse(" ".join(text.split()).replace("≤", "<=").replace("≥", ">="), mode="eval")
            except (SyntaxError, ValueError) as error:
                hint = " (equality is written ==)" if " = " in text else ""
                raise ModelError(f"cannot read {quoted(text)}: {printable(error.args[0])}{hint}") from None
            with np.errstate(all="ignore"):
                yield tree.body
        except (RecursionError, MemoryError):
            raise ModelError(f"{quoted(text)} is nested too deeply") from None

    def _fail(self, node: ast.AST, cause: str) -> NoReturn:
        try:
            text = ast.unparse(node)
        except ValueError:  # An integer of thousands of digits.
            text = "..."
        raise ModelError(f"{quoted(text)} {cause}")

    def _constant(self, value: float) -> Floats:
        row = np.zeros(len(self._variables) + 1)
        row[-1] = value
        return row

    def _lifted(self, value: Any) -> Any:
        if self._lift is None:
            raise ModelError("only linear expressions can stand here")
        return self._lift(value) if isinstance(value, np.ndarray) else value

    def _value(self, node: ast.expr) -> Any:
        value = self._unchecked(node)
        if not np.abs(value if isinstance(value, np.ndarray) else value.rows).max() <= LARGEST:
            self._fail(node, "is not a finite number of a usable size")
        return value

    def _unchecked(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return self._constant(value if abs(value) <= LARGEST else math.inf)
            case ast.Name(name) if name in self._parameters:
                return self._constant(self._parameters[name])
            case ast.Name(name) if name in self._places:
                return np.eye(1, len(self._variables) + 1, self._places[name])[0]
            case ast.Name(name):
                raise ModelError(
                    f"unknown name {quoted(name)}{suggestion(name, [*self._variables, *self._parameters])}"
                )
            case ast.Subscript(ast.Name("x"), ast.Constant(key)):
                return np.eye(1, len(self._variables) + 1, index_of(key, self._variables, "variable"))[0]
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._value(operand) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.Pow(), right):
                return self._product(node, self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(node, name, [self._value(argument) for argument in arguments])
            case ast.IfExp(test, yes, no):
                return self._truth(test).select(self._lifted(self._value(yes)), self._lifted(self._value(no)))
        self._fail(node, "is not a piecewise linear expression")

    def _sum(self, node: ast.expr) -> Any:
        terms = []  # A loop, since a long sum is a deep tree.
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            terms.append(self._value(node.right) * (1.0 if isinstance(node.op, ast.Add) else -1.0))
            node = node.left
        terms.append(self._value(node))
        if not all(isinstance(term, np.ndarray) for term in terms):
            terms = [self._lifted(term) for term in terms]
        return functools.reduce(lambda total, term: total + term, reversed(terms))

    def _product(self, node: ast.BinOp, left: Any, right: Any) -> Any:
        first, second = _scalar(left), _scalar(right)
        if isinstance(node.op, ast.Pow):
            if first is None or second is None:
                self._fail(node, "is not linear: only constants can be raised to a power")
            return self._constant(np.float64(first) ** second)
        if isinstance(node.op, ast.Div):
            if not second:
                self._fail(node, "divides by zero" if second == 0 else "is not linear: it divides by a variable")
            return left / second
        if first is not None or second is not None:
            return left * second if first is None else right * first
        try:
            return self._lifted(left) * self._lifted(right)
        except ModelError as error:
            self._fail(node, f"is not linear: {error}")

    def _call(self, node: ast.expr, name: str, values: list[Any]) -> Any:
        if name not in _FUNCTIONS:
            raise ModelError(f"unknown function {quoted(name)}{suggestion(name, _FUNCTIONS)}")
        if not values or (len(values) == 1) != (name == "abs"):
            self._fail(node, "needs one argument" if name == "abs" else "needs two or more arguments")
        if name == "abs":
            values.append(values[0] * -1.0)
        if all(_scalar(value) is not None for value in values):
            return (min if name == "min" else max)(values, key=lambda value: value[-1])
        return functools.reduce(lambda f, g: f.minimum(g) if name == "min" else f.maximum(g), map(self._lifted, values))

    def _comparisons(self, node: ast.expr) -> Iterator[tuple[Any, type[ast.cmpop], Any]]:
        if not isinstance(node, ast.Compare) or not all(type(op) in (*_COMPARISONS, ast.NotEq) for op in node.ops):
            self._fail(node, "is not a comparison")
        sides = [self._value(side) for side in (node.left, *node.comparators)]
        return zip(sides, map(type, node.ops), sides[1:], strict=False)

    def _truth(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(bool() as value):
                return self.function(float(value))
            case ast.UnaryOp(ast.Not(), operand):
                return 1.0 - self._truth(operand)
            case ast.BoolOp(ast.And(), parts):
                return _all(self._truth(part) for part in parts)
            case ast.BoolOp(ast.Or(), parts):
                return 1.0 - _all(1.0 - self._truth(part) for part in parts)
        return _all(self._holds(*comparison) for comparison in self._comparisons(node))

    def _holds(self, left: Any, kind: type[ast.cmpop], right: Any) -> Any:
        if kind is ast.NotEq:
            return 1.0 - self._holds(left, ast.Eq, right)
        pair = self._lifted(left), self._lifted(right)
        sides = ((pair[::sign], strict) for sign, strict in _COMPARISONS[kind])
        return _all(high.exceeds(low) if strict else 1.0 - low.exceeds(high) for (low, high), strict in sides)

    def _action(self, node: ast.expr, actions: tuple[str, ...]) -> Any:
        match node:
            case ast.IfExp(test, yes, no):
                return self._truth(test).select(self._action(yes, actions), self._action(no, actions))
            case ast.Name(name) | ast.Constant(str() | int() as name):
                return self.function(index_of(name, actions, "action"))
        self._fail(node, "is not a rule; write ACTION if CONDITION else ACTION, and quote a name such as 'open-left'")


def _scalar(value: Any) -> float | None:
    return float(value[-1]) if isinstance(value, np.ndarray) and not value[:-1].any() else None


def _all(conditions: Iterator[Any]) -> Any:
    return functools.reduce(lambda so_far, condition: so_far.select(condition, 0.0), conditions)

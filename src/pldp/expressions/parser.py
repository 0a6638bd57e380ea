"""Piecewise linear expressions in Python's syntax, read as exact terms. The text is parsed and never executed."""

import ast
import keyword
import math
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from pldp.base.arrays import LARGEST
from pldp.base.errors import ModelError, index_of, number, printable, quoted, suggestion
from pldp.expressions import terms
from pldp.expressions.rationals import ONE, ZERO, Written, as_written
from pldp.expressions.terms import Affine, Choice, Inequality, Product, Term, value_of

LONGEST = 100_000
_LONGEST_POWER = 100_000
"""Bits. A longer power, like an irrational one, is rounded to a double."""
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
    def __init__(self, variables: Sequence[str], parameters: Mapping[str, float] | None = None) -> None:
        self._variables, self._source = tuple(variables), b""
        self._parameters = {unicodedata.normalize("NFKC", name): value for name, value in (parameters or {}).items()}
        self._places = {unicodedata.normalize("NFKC", name): place for place, name in enumerate(variables)}
        self._true, self._false = self._constant(ONE), self._constant(ZERO)

    def function(self, text: Any) -> Term:
        if not isinstance(text, str):
            number(text, "an expression that is not text", -LARGEST, LARGEST)
            return self._constant(as_written(text))
        with self._parsed(text) as node:
            return self._value(node)

    def condition(self, text: Any) -> Term:
        with self._parsed(str(text) if isinstance(text, bool) else text) as node:
            return self._truth(node)

    def choice(self, text: Any, actions: tuple[str, ...]) -> Term:
        """A rule `action if condition else ...`, as a function whose value is the action's index."""
        if text in actions:
            return self.function(actions.index(text))
        with self._parsed(text) as node:
            return self._action(node, actions)

    def inequalities(self, text: Any) -> list[Inequality]:
        """Linear comparisons, chained or joined by `and`."""
        result = []
        with self._parsed(text) as node:
            for part in node.values if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And) else [node]:
                for left, kind, right in self._comparisons(part):
                    if kind not in _COMPARISONS:
                        self._fail(part, "does not describe a convex polyhedron")
                    for sign, strict in _COMPARISONS[kind]:
                        if not isinstance(excess := self._difference(*(left, right)[::sign]), Affine):
                            raise ModelError("only linear expressions can stand here")
                        result.append(Inequality(excess.row, strict))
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
                    source = " ".join(text.split()).replace("≤", "<=").replace("≥", ">=")
                    tree, self._source = ast.parse(source, mode="eval"), source.encode()
            except (SyntaxError, ValueError) as error:
                hint = " (equality is written ==)" if " = " in text else ""
                raise ModelError(f"cannot read {quoted(text)}: {printable(error.args[0])}{hint}") from None
            yield tree.body
        except (RecursionError, MemoryError):
            raise ModelError(f"{quoted(text)} is nested too deeply") from None

    def _fail(self, node: ast.expr, cause: str) -> NoReturn:
        raise ModelError(f"{quoted(self._text(node))} {cause}")

    def _text(self, node: ast.expr) -> str:
        return self._source[node.col_offset : node.end_col_offset].decode()

    def _constant(self, value: Any) -> Term:
        return terms.constant(value, len(self._variables))

    def _scaled(self, term: Term, factor: Any) -> Term:
        return terms.scaled(term, factor, len(self._variables))

    def _difference(self, left: Term, right: Term) -> Term:
        return terms.added([left, self._scaled(right, -ONE)])

    def _number(self, node: ast.expr, value: Any) -> Term:
        if isinstance(value, complex) or not abs(value) <= LARGEST:
            self._fail(node, "is not a finite number of a usable size")
        return self._constant(as_written(value))

    def _value(self, node: ast.expr) -> Term:
        term = self._unchecked(node)
        if isinstance(term, Affine) and max(map(abs, term.row)) > 1.000001 * LARGEST:
            self._fail(node, "is not a finite number of a usable size")
        return term

    def _unchecked(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return self._number(node, value if isinstance(value, int) else Written.of(self._text(node)))
            case ast.Name(name) if name in self._parameters:
                return self._number(node, self._parameters[name])
            case ast.Name(name) if name in self._places:
                return terms.variable(self._places[name], len(self._variables))
            case ast.Name(name):
                known = [*self._variables, *self._parameters]
                raise ModelError(f"unknown name {quoted(name)}{suggestion(name, known)}")
            case ast.Subscript(ast.Name("x"), ast.Constant(key)):
                return terms.variable(index_of(key, self._variables, "variable"), len(self._variables))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._scaled(self._value(operand), -ONE if isinstance(sign, ast.USub) else ONE)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.Pow(), right):
                return self._product(node, self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(node, name, [self._value(argument) for argument in arguments])
            case ast.IfExp(test, yes, no):
                return Choice((self._truth(test),), self._value(yes), self._value(no))
        self._fail(node, "is not a piecewise linear expression")

    def _sum(self, node: ast.expr) -> Term:
        parts = []  # A loop, since a long sum is a deep tree.
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            parts.append(self._scaled(self._value(node.right), ONE if isinstance(node.op, ast.Add) else -ONE))
            node = node.left
        return terms.added([self._value(node), *reversed(parts)])

    def _product(self, node: ast.BinOp, left: Term, right: Term) -> Term:
        first, second = value_of(left), value_of(right)
        if isinstance(node.op, ast.Pow):
            if first is None or second is None:
                self._fail(node, "is not linear: only constants can be raised to a power")
            return self._number(node, _power(first, second))
        if isinstance(node.op, ast.Div):
            if not second:
                self._fail(node, "divides by zero" if second == 0 else "is not linear: it divides by a variable")
            return self._scaled(left, 1 / second)
        if first is not None or second is not None:
            return self._scaled(left, second) if first is None else self._scaled(right, first)
        return Product(left, right, self._text(node))

    def _call(self, node: ast.expr, name: str, values: list[Term]) -> Term:
        if name not in _FUNCTIONS:
            raise ModelError(f"unknown function {quoted(name)}{suggestion(name, _FUNCTIONS)}")
        if not values or (len(values) == 1) != (name == "abs"):
            self._fail(node, "needs one argument" if name == "abs" else "needs two or more arguments")
        if name == "abs":
            values.append(self._scaled(values[0], -ONE))
        if all(value_of(value) is not None for value in values):
            return (min if name == "min" else max)(values, key=value_of)
        return terms.least(values) if name == "min" else terms.greatest(values, len(self._variables))

    def _comparisons(self, node: ast.expr) -> Iterator[tuple[Term, type[ast.cmpop], Term]]:
        if not isinstance(node, ast.Compare) or not all(type(op) in (*_COMPARISONS, ast.NotEq) for op in node.ops):
            self._fail(node, "is not a comparison")
        sides = [self._value(side) for side in (node.left, *node.comparators)]
        return zip(sides, map(type, node.ops), sides[1:], strict=False)

    def _truth(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(bool() as value):
                return self._true if value else self._false
            case ast.UnaryOp(ast.Not(), operand):
                return self._not(self._truth(operand))
            case ast.BoolOp(ast.And(), parts):
                return self._all([self._truth(part) for part in parts])
            case ast.BoolOp(ast.Or(), parts):
                return self._not(self._all([self._not(self._truth(part)) for part in parts]))
        return self._all([self._holds(*comparison) for comparison in self._comparisons(node)])

    def _all(self, tests: list[Term]) -> Term:
        return Choice(tuple(tests), self._true, self._false)

    def _not(self, test: Term) -> Term:
        """1 where the test is at most 0."""
        return Choice((test,), self._false, self._true)

    def _holds(self, left: Term, kind: type[ast.cmpop], right: Term) -> Term:
        """A term that is above 0 where the comparison holds."""
        if kind is ast.NotEq:
            return self._not(self._holds(left, ast.Eq, right))
        sides = (((left, right)[::sign], strict) for sign, strict in _COMPARISONS[kind])
        tests = [self._difference(b, a) if strict else self._not(self._difference(a, b)) for (a, b), strict in sides]
        return tests[0] if len(tests) == 1 else self._all(tests)

    def _action(self, node: ast.expr, actions: tuple[str, ...]) -> Term:
        match node:
            case ast.IfExp(test, yes, no):
                return Choice((self._truth(test),), self._action(yes, actions), self._action(no, actions))
            case ast.Name(name) | ast.Constant(str() | int() as name):
                return self.function(index_of(name, actions, "action"))
        self._fail(node, "is not a rule; write ACTION if CONDITION else ACTION, and quote a name such as 'open-left'")


def _power(base: Any, exponent: Any) -> Any:
    bits = abs(exponent) * (base.numerator.bit_length() + base.denominator.bit_length())
    try:
        return (
            base ** int(exponent)
            if exponent.denominator == 1 and bits <= _LONGEST_POWER
            else float(base) ** float(exponent)
        )
    except (ZeroDivisionError, OverflowError):
        return math.inf

"""Piecewise linear expressions in Python's syntax, read as exact terms. The text is parsed and never executed."""

import ast
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST
from pldp.base.errors import ModelError, index_of, number, quoted, suggestion
from pldp.expressions import terms
from pldp.expressions.rationals import (
    ELEMENTARY,
    LONGEST_NUMBER,
    ONE,
    ZERO,
    Written,
    as_written,
    bits_of,
    elementary,
    power,
    spelt,
)
from pldp.expressions.scope import Scope, Source, Varies
from pldp.expressions.terms import Affine, Inequality, Meaningless, Product, Term, value_of

LONGEST_RANGE = 1_000_000
_LARGEST_COUNT = 5000
"""For `factorial` and `comb`."""
_FUNCTIONS = {
    "min": (1, math.inf, "needs two or more arguments"),
    "max": (1, math.inf, "needs two or more arguments"),
    "abs": (1, 1, "needs one argument"),
    "sum": (1, 1, "needs one argument"),
    "len": (1, 1, "needs one argument"),
    "factorial": (1, 1, "needs one argument"),
    "comb": (2, 2, "needs two arguments"),
    "range": (1, 3, "needs one to three arguments"),
    "log": (1, 2, "needs a number, and perhaps a base"),
    **dict.fromkeys(("exp", "sqrt", "sin", "cos", "floor", "ceil"), (1, 1, "needs one argument")),
}
_COMPARISONS = {
    ast.LtE: ((1, False),),
    ast.Lt: ((1, True),),
    ast.GtE: ((-1, False),),
    ast.Gt: ((-1, True),),
    ast.Eq: ((1, False), (-1, False)),
}
"""For each comparison of l with r: the signs s for which s·(l − r) ≤ 0 holds, and whether strictly."""
_LISTS = (list, tuple, range)
_TOO_LARGE = "is not a finite number of a usable size"


def member_name(family: str, values: Sequence[Any]) -> str:
    """The name of one action or outcome of a family, such as release(12, 15)."""
    return f"{family}({', '.join(map(spelt, values))})"


class Parser(Scope):
    def function(self, text: Any, *, any_size: bool = False) -> Term:
        if not isinstance(text, str):
            number(text, "an expression that is not text", -LARGEST, LARGEST)
            return self._held(text)
        with self._parsed(text) as node:
            return self._value(node) if any_size else self._usable(self._value(node), node)

    def condition(self, text: Any) -> Term:
        with self._parsed(str(text) if isinstance(text, bool) else text) as node:
            return self._usable(self._truth(node), node)

    def choice(self, text: Any, actions: tuple[str, ...]) -> Term:
        """A rule `action if condition else ...`, as a function whose value is the action's index."""
        if text in actions:
            return self.function(actions.index(text))
        with self._parsed(text) as node:
            return self._usable(self._action(node, actions), node)

    def inequalities(self, text: Any) -> list[Inequality]:
        """Linear comparisons, chained or joined by `and`."""
        with self._parsed(text) as node:
            return list(self._inequalities(node))

    def constants(self, given: Any) -> Sequence[Any]:
        """A list, or an expression for one, as exact numbers or tuples of those. It may raise `Varies`."""
        given = given.tolist() if isinstance(given, np.ndarray) else given
        if isinstance(given, _LISTS):
            if len(given) > LONGEST_RANGE:
                raise ModelError(f"a list may have at most {LONGEST_RANGE:,} items")
            return [self._item(item) for item in given]
        if not isinstance(given, str):
            raise ModelError(f"expected a list, or an expression such as 'range(5)', not {quoted(given)}")
        with self._parsed(given) as node:
            items = self._items(node)
            return items if isinstance(items, range) else self._fixed(items, node)

    def _item(self, given: Any) -> Any:
        if isinstance(given, _LISTS):
            return tuple(self.constants(given))
        if not isinstance(given, str):
            return value_of(self.function(given))
        with self._parsed(given) as node:
            return self._fixed(self._thing(node), node)

    def _fixed(self, thing: Any, node: ast.expr) -> Any:
        self._step()
        if isinstance(thing, _LISTS):
            return tuple(self._fixed(item, node) for item in thing)
        return self._constant(self._usable(self._held(thing), node), node, "is not constant")

    def _held(self, value: Any) -> Any:
        """A number as a term. A list or a term stays as it is."""
        return value if isinstance(value, (*_LISTS, Term)) else terms.constant(as_written(value), len(self.variables))

    def _scaled(self, term: Term, factor: Any) -> Term:
        return terms.scaled(term, factor, len(self.variables))

    def _difference(self, left: Term, right: Term) -> Term:
        return terms.added([left, self._scaled(right, -ONE)])

    def _usable(self, term: Term, node: ast.expr) -> Term:
        """On the way a constant may be far larger, as a factorial is."""
        for part in terms.within(term):
            if isinstance(part, Affine) and max(map(abs, part.row)) > 1.000001 * LARGEST:
                self._fail(node, _TOO_LARGE)
        return term

    def _number(self, node: ast.expr, value: Any) -> Term:
        if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
            self._fail(node, _TOO_LARGE, Meaningless)
        return self._held(value)

    def _whole(self, node: ast.expr, low: float = -math.inf, high: float = math.inf) -> int:
        value = self._constant(self._value(node), node, "must be a constant, a `for` name or an integer variable")
        if value.denominator != 1 or not low <= value <= high:
            span = f" from {low} to {high}" if high < math.inf else ""
            self._fail(node, f"is {spelt(value)}, where a whole number{span} is needed", Meaningless)
        return int(value)

    def _value(self, node: ast.expr) -> Term:
        term = self.by_cases(lambda: self._thing(node))
        for leaf in terms.branches(term):
            if isinstance(leaf, _LISTS):
                self._fail(node, "is a list, where a number is needed")
            if isinstance(leaf, Affine) and max(map(bits_of, leaf.row)) > 10 * LONGEST_NUMBER:
                self._fail(node, _TOO_LARGE)
        return term

    def _items(self, node: ast.expr) -> Sequence[Any]:
        if not isinstance(items := self._thing(node), _LISTS):
            self._fail(node, "is not a list")
        return items

    def _thing(self, node: ast.expr) -> Any:
        """A term, or a list whose items are terms, numbers or lists."""
        self._step()
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return self._number(node, value if isinstance(value, int) else Written.of(self._text(node)))
            case ast.Name(name) if isinstance(source := self._meaning(name), Source):
                with self._reading(source) as definition:
                    return self._thing(definition)
            case ast.Name(name):
                return self._held(self._meaning(name))
            case ast.Subscript(ast.Name("x"), ast.Constant(key)) if not isinstance(
                self._names.get("x"), (*_LISTS, Source)
            ):
                return self._thing(ast.Name(self.variables[index_of(key, self.state_variables, "variable")]))
            case ast.Subscript(table, index):
                return self._entry(node, self._items(table), index.elts if isinstance(index, ast.Tuple) else [index])
            case ast.List(items) | ast.Tuple(items):
                return [self._thing(item) for item in items]
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                return self._comprehension(item, loops)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._scaled(self._value(operand), -ONE if isinstance(sign, ast.USub) else ONE)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(left, ast.Mult(), right):
                return self._product(node, self._value(left), self._value(right))
            case ast.BinOp(left, ast.Div() | ast.Pow() | ast.Mod() | ast.FloorDiv(), right):
                return self._by_constant(node, self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(node, name, arguments)
            case ast.IfExp():
                return self._either(node, self._value)
        self._fail(node, "is not a piecewise linear expression")

    def _entry(self, node: ast.expr, table: Any, indices: list[ast.expr]) -> Any:
        for index in map(self._whole, indices):
            if not isinstance(table, _LISTS):
                self._fail(node, "has too many indices")
            if not 0 <= index < len(table):
                self._fail(node, f"has the index {spelt(index)}, outside 0 to {len(table) - 1}", Meaningless)
            table = table[index]
        return self._held(table)

    def _comprehension(self, item: ast.expr, loops: list[ast.comprehension]) -> list[Any]:
        if not loops:
            return [self._thing(item)]
        loop = loops[0]
        result = []
        if not isinstance(loop.target, ast.Name) or loop.target.id in self.variables:
            self._fail(loop.target, "cannot follow `for`: give one name that no variable has")
        for value in self._items(loop.iter):
            self._step()
            with self.given({loop.target.id: value}):
                if all(self._constant(self._truth(test), test, "is not constant") > 0 for test in loop.ifs):
                    result += self._comprehension(item, loops[1:])
        return result

    def _sum(self, node: ast.expr) -> Term:
        parts = []  # A loop, since a long sum is a deep tree.
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            parts.append(self._scaled(self._value(node.right), ONE if isinstance(node.op, ast.Add) else -ONE))
            node = node.left
        return terms.added([self._value(node), *reversed(parts)])

    def _product(self, node: ast.BinOp, left: Term, right: Term) -> Term:
        first = value_of(left)
        second = value_of(right)
        if first is not None or second is not None:
            return self._scaled(left, second) if first is None else self._scaled(right, first)
        if self.integers:
            for places in sorted(map(terms.variables_of, (left, right)), key=lambda p: len(p - self.integers.keys())):
                if whole := places & self.integers.keys():
                    raise Varies(min(whole))
        return Product(left, right, self._text(node))

    def _by_constant(self, node: ast.BinOp, left: Term, right: Term) -> Term:
        if isinstance(node.op, ast.Pow):
            cause = "is not linear: only constants can be raised to a power"
            return self._number(node, power(self._constant(left, node, cause), self._constant(right, node, cause)))
        if not (divisor := self._constant(right, node, "is not linear: it divides by a variable")):
            self._fail(node, "divides by zero", Meaningless)
        if isinstance(node.op, ast.Div):
            return self._scaled(left, 1 / divisor)
        parts = divmod(self._constant(left, node, "is not linear: % and // need integer variables"), divisor)
        return self._held(parts[isinstance(node.op, ast.Mod)])

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Any:
        if name not in _FUNCTIONS:
            raise ModelError(f"unknown function {quoted(name)}{suggestion(name, _FUNCTIONS)}")
        fewest, most, need = _FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            self._fail(node, need)
        if name == "len":
            return self._held(len(self._items(arguments[0])))
        if name == "range":
            return self._range(node, list(map(self._whole, arguments)))
        if name in ("factorial", "comb"):
            return self._held(getattr(math, name)(*(self._whole(part, 0, _LARGEST_COUNT) for part in arguments)))
        if name in ELEMENTARY:
            cause = f"is not piecewise linear: {name} takes only constants and integer variables"
            value = elementary(name, *(self._constant(self._value(part), node, cause) for part in arguments))
            if value is None:
                self._fail(node, "has no value", Meaningless)
            return self._number(node, value)
        if name == "abs" or len(arguments) > 1:
            values = list(map(self._value, arguments))
        elif not isinstance(values := self._thing(arguments[0]), _LISTS):
            self._fail(node, "needs a list" if name == "sum" else f"{need}, or a list")
        values = [self._step() or self._held(value) for value in values]  # type: ignore[func-returns-value]
        if any(isinstance(value, _LISTS) for value in values):
            self._fail(node, "needs a list of numbers, not of lists")
        if name == "sum":
            return terms.added([self._held(ZERO), *values])
        if not values:
            self._fail(node, "is of an empty list", Meaningless)
        if name == "abs":
            values.append(self._scaled(values[0], -ONE))
        if all(value_of(value) is not None for value in values):
            return (min if name == "min" else max)(values, key=lambda term: value_of(term) or ZERO)
        return terms.least(values) if name == "min" else terms.greatest(values, len(self.variables))

    def _range(self, node: ast.expr, limits: list[int]) -> range:
        if limits[2:] == [0]:
            self._fail(node, "has a step of zero", Meaningless)
        if range(*limits)[LONGEST_RANGE:]:
            self._fail(node, f"has more than {LONGEST_RANGE:,} items")
        return range(*limits)

    def _either(self, node: ast.IfExp, read: Callable[[ast.expr], Term], actions: Sequence[str] = ()) -> Term:
        if (holds := value_of(test := self._truth(node.test))) is None:
            return terms.chosen([test], read(node.body), read(node.orelse))
        self._passed_over(node.orelse if holds > 0 else node.body, actions)
        return read(node.body if holds > 0 else node.orelse)

    def _inequalities(self, node: ast.expr) -> Iterator[Inequality]:
        self._step()
        if isinstance(node, ast.Name) and isinstance(source := self._meaning(node.id), Source):
            with self._reading(source) as definition:
                yield from self._inequalities(definition)
        elif isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            for part in node.values:
                yield from self._inequalities(part)
        else:
            for left, kind, right in self._comparisons(node):
                if kind not in _COMPARISONS:
                    self._fail(node, "does not describe a convex polyhedron")
                for sign, strict in _COMPARISONS[kind]:
                    excess = self._usable(self._difference(*(left, right)[::sign]), node)
                    if not isinstance(excess, Affine):
                        raise ModelError("only linear expressions can stand here")
                    yield Inequality(excess.row, strict)

    def _comparisons(self, node: ast.expr) -> Iterator[tuple[Term, type[ast.cmpop], Term]]:
        if not isinstance(node, ast.Compare) or not all(type(op) in (*_COMPARISONS, ast.NotEq) for op in node.ops):
            self._fail(node, "is not a comparison")
        sides = [self._value(side) for side in (node.left, *node.comparators)]
        return zip(sides, map(type, node.ops), sides[1:], strict=False)

    def _truth(self, node: ast.expr) -> Term:
        """A term that is 1 where the condition holds, and 0 elsewhere."""
        self._step()
        match node:
            case ast.Constant(bool() as value):
                return self._held(int(value))
            case ast.Name(name) if isinstance(source := self._names.get(name), Source):
                with self._reading(source) as definition:
                    return self._truth(definition)
            case ast.UnaryOp(ast.Not(), operand):
                return self._not(self._truth(operand))
            case ast.BoolOp(operator, parts):
                turned = self._not if isinstance(operator, ast.Or) else lambda test: test
                tests: list[Term] = []
                for part in parts:
                    if tests and value_of(tests[-1]) == 0:
                        self._passed_over(part)
                    else:
                        tests.append(turned(self._truth(part)))
                return turned(self._all(tests))
        return self._all([self._holds(*comparison) for comparison in self._comparisons(node)])

    def _all(self, tests: list[Term]) -> Term:
        return terms.chosen(tests, self._held(ONE), self._held(ZERO))

    def _not(self, test: Term) -> Term:
        """1 where the test is at most 0."""
        return terms.chosen([test], self._held(ZERO), self._held(ONE))

    def _holds(self, left: Term, kind: type[ast.cmpop], right: Term) -> Term:
        """A term that is above 0 where the comparison holds."""
        if kind is ast.NotEq:
            return self._not(self._holds(left, ast.Eq, right))
        sides = (((left, right)[::sign], strict) for sign, strict in _COMPARISONS[kind])
        tests = [self._difference(b, a) if strict else self._not(self._difference(a, b)) for (a, b), strict in sides]
        return tests[0] if len(tests) == 1 else self._all(tests)

    def _action(self, node: ast.expr, actions: tuple[str, ...]) -> Term:
        match node:
            case ast.IfExp():
                return self._either(node, functools.partial(self._action, actions=actions), actions)
            case ast.Name(name) | ast.Constant(str() | int() as name):
                return self.function(index_of(name, actions, "action"))
            case ast.Call(ast.Name(family) | ast.Constant(str() as family), arguments, []):
                return self.by_cases(lambda: self._member(family, arguments, actions))
        self._fail(node, "is not a rule; write ACTION if CONDITION else ACTION, and quote a name such as 'open-left'")

    def _member(self, family: str, arguments: list[ast.expr], actions: tuple[str, ...]) -> Term:
        name = member_name(family, [self._fixed(self._thing(part), part) for part in arguments])
        if name not in actions:
            raise Meaningless(f"unknown action {quoted(name)}{suggestion(name, actions[:200])}")
        return self.function(actions.index(name))

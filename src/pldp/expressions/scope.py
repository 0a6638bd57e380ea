"""What the names in an expression stand for, and the text that is being read."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

from pldp.base.errors import ModelError, printable, quoted, suggestion
from pldp.expressions import terms
from pldp.expressions.commas import COMMA_ADVICE, TIGHT, warn_of_commas
from pldp.expressions.rationals import Rational
from pldp.expressions.terms import Cases, Meaningless, Term, Undefined

LONGEST = 100_000
_MOST_STEPS = 1_000_000
"""The operations that one expression may come to once it is written out."""
_MOST_STEPS_IN_ALL = 10_000_000
"""The same for all those of a model."""
_RESERVED = ("min", "max", "abs")
_DASH = re.compile(r"""("[^"]*+"|'[^']*+')|[\u2010-\u2014\u2212]""")
"""What a document may have made of a minus sign, or a name in quotes, which keeps its dashes."""
_CONSTANTS = {"pi": math.pi}
"""A model's own name comes first."""


class Source(NamedTuple):
    """A parsed text. As the value of a name, it is a definition."""

    tree: ast.expr
    text: bytes


class Varies(Exception):
    """A constant is needed, and there will be one once the integer variable at this place is fixed."""

    def __init__(self, place: int) -> None:
        self.place = place


def check_name(name: Any) -> None:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
        raise ModelError(f"{quoted(name)} cannot be a name: use letters, digits and _, and no keyword of Python")


def plain_name(name: str) -> str:
    """As Python's parser gives it."""
    return unicodedata.normalize("NFKC", name)


def source_of(text: Any) -> Source:
    if not isinstance(text, str):
        raise ModelError(f"expected text, not {quoted(text)}")
    if len(text) > LONGEST:
        raise ModelError(f"an expression may have at most {LONGEST:,} characters")
    if "#" in text:
        raise ModelError(f"{quoted(text)} cannot hold a comment")
    try:
        with warnings.catch_warnings(action="ignore"):
            source = " ".join(text.split()).replace("≤", "<=").replace("≥", ">=")
            source = _DASH.sub(lambda found: found[1] or "-", source)
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        hint = " (equality is written ==)" if " = " in text else _comma_hint(text)
        raise ModelError(f"cannot read {quoted(text)}: {printable(error.args[0])}{hint}") from None
    except (RecursionError, MemoryError):
        raise ModelError(f"{quoted(text)} is nested too deeply") from None
    warn_of_commas(source)
    return Source(tree, source.encode())


def _comma_hint(text: str) -> str:
    return f" ({COMMA_ADVICE})" if TIGHT.search(text) else ""


def names_used(tree: ast.expr) -> list[str]:
    """Those that it takes from outside, apart from functions."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    own = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return [node.id for node in names if node.id not in own]


class Scope:
    def __init__(
        self,
        variables: Sequence[str],
        names: Mapping[str, Any] | None = None,
        integers: Mapping[int, range] | None = None,
    ) -> None:
        """`names` stand for numbers, lists or definitions. `integers` has the values of each integer variable."""
        self.variables = tuple(variables)
        self.state_variables = self.variables
        """Those that `x[0]`, `x[1]`, ... stand for."""
        self.integers = integers or {}
        self._names = {plain_name(name): terms.variable(n, len(variables)) for n, name in enumerate(variables)} | {
            plain_name(name): value for name, value in (names or {}).items()
        }
        self._own = set(self._names)
        self._used = dict[str, list[str]]()
        self._source = b""
        self._sources = dict[str, Source]()
        self._steps = 0
        self._steps_before = 0
        self._allowed = _MOST_STEPS_IN_ALL

    def __contains__(self, name: str) -> bool:
        return plain_name(name) in self._names

    def meanings(self, given: object) -> tuple[object, ...]:
        """The values that `given` has set for the names in a text or a list, and in the definitions that those use."""
        if isinstance(given, list | tuple):
            return tuple(
                meaning for item in given if isinstance(item, str | list | tuple) for meaning in self.meanings(item)
            )
        if not isinstance(given, str):
            return ()
        if given not in self._used:
            with self._parsed(given) as tree:
                waiting = names_used(tree)
            used = set[str]()
            while waiting:
                if (name := waiting.pop()) not in used and isinstance(source := self._names.get(name), Source):
                    waiting += names_used(source.tree)
                used.add(name)
            self._used[given] = sorted(used - self._own)
        return tuple(self._names.get(name) for name in self._used[given])

    def constants_by_name(self) -> dict[str, Any]:
        """What every name but the variables stands for now."""
        variables = set(map(plain_name, self.variables))
        return {name: value for name, value in self._names.items() if name not in variables}

    @contextmanager
    def given(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Meanwhile, these names stand for these values."""
        values = {plain_name(name): value for name, value in values.items()}
        hidden = {name: self._names[name] for name in values if name in self._names}
        self._names.update(values)
        try:
            yield
        finally:
            for name in values:
                del self._names[name]
            self._names.update(hidden)

    def by_cases(self, build: Callable[[], Any]) -> Any:
        """What `build` gives, or if that needs integer variables fixed, the `Cases` of what it gives for each value."""
        try:
            return build()
        except Varies as varies:
            place = varies.place
        values = self.integers[place]
        found = []
        for value in values:
            with self.given({self.variables[place]: Rational(value)}):
                try:
                    found.append(self.by_cases(build))
                except Meaningless as error:
                    found.append(Undefined(str(error)))
        return Cases(place, values.start, tuple(found))

    def _constant(self, term: Term, node: ast.expr, cause: str) -> Rational:
        if (value := terms.value_of(term)) is not None:
            return value
        places = terms.variables_of(term)
        if places <= self.integers.keys():
            raise Varies(min(places))
        self._fail(node, cause)

    def _meaning(self, name: str) -> Any:
        if name not in self._names:
            if name in _CONSTANTS:
                return _CONSTANTS[name]
            raise ModelError(f"unknown name {quoted(name)}{suggestion(name, self._names)}")
        return self._names[name]

    def _passed_over(self, node: ast.expr, actions: Sequence[str] = ()) -> None:
        """A branch that is never taken need have no value, but a slip of the pen in it is still refused."""
        for name in names_used(node):
            if name != "x" and name not in actions:
                self._meaning(name)

    def _step(self) -> None:
        self._steps += 1
        if self._steps - self._steps_before > _MOST_STEPS:
            raise ModelError(f"written out, it comes to more than {_MOST_STEPS:,} operations")
        if self._steps > self._allowed:
            raise ModelError(f"written out, the model comes to more than {_MOST_STEPS_IN_ALL:,} operations")

    @contextmanager
    def _parsed(self, text: Any) -> Iterator[ast.expr]:
        if not isinstance(text, str) or text not in self._sources:
            source = source_of(text)
            self._sources[text] = source
            self._allowed = self._allowed + len(text)
        self._steps_before = self._steps
        try:
            with self._reading(self._sources[text]) as node:
                yield node
        except (RecursionError, MemoryError):
            raise ModelError(f"{quoted(text)} is nested too deeply") from None

    @contextmanager
    def _reading(self, source: Source) -> Iterator[ast.expr]:
        outer = self._source
        self._source = source.text
        try:
            yield source.tree
        finally:
            self._source = outer

    def _fail(self, node: ast.expr, cause: str, kind: type[ModelError] = ModelError) -> NoReturn:
        text = self._text(node)
        has_list = isinstance(node, ast.Tuple | ast.Call) and kind is ModelError
        raise kind(f"{quoted(text)} {cause}{_comma_hint(text) if has_list else ''}")

    def _text(self, node: ast.expr) -> str:
        return self._source[node.col_offset : node.end_col_offset].decode()

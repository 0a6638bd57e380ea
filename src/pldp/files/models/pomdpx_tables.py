"""The variables of a POMDPX file, and its tables over them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, runs
from pldp.base.errors import ModelError, located, quoted, suggestion
from pldp.files.models.wildcard_table import ANY, MOST_ITEMS, MOST_ROWS, Frozen, Table, check_entries
from pldp.files.models.xml import Element
from pldp.models.checks import checked_names
from pldp.models.pomdp.given_tables import RowError, normalise

ROW, NEXT, SENSOR = range(3)
"""The three indices of an outcome: action·S + state, next state, and observation."""
Outcomes = tuple[Array, Array, Array]


class Variable(NamedTuple):
    """A variable is one digit of one index of an outcome."""

    name: str
    values: dict[str, int]
    axis: int
    stride: int

    @property
    def digit(self) -> tuple[int, int, int]:
        """Which digit it is, whatever it and its values are called."""
        return self.axis, self.stride, len(self.values)

    def of(self, outcomes: Outcomes) -> Array:
        return outcomes[self.axis] // self.stride % len(self.values)


def declared_size(element: Element) -> int:
    child = element.one("ValueEnum", "NumValues")
    words = child.words()
    if child.tag == "ValueEnum" and words:
        return len(words)
    if len(words) != 1 or not (words[0].isascii() and words[0].isdigit() and 0 < int(words[0][:20]) <= MOST_ITEMS):
        child.fail(f"a variable needs between 1 and {MOST_ITEMS:,} values, not {quoted(child.text.strip())}")
    return int(words[0])


def declared_values(element: Element) -> dict[str, int]:
    child = element.one("ValueEnum", "NumValues")
    size = declared_size(element)
    names = child.words() if child.tag == "ValueEnum" else [f"{element.tag[0].lower()}{n}" for n in range(size)]
    if "*" in names or "-" in names:
        child.fail("'*' and '-' cannot be the names of values")
    with located(f"line {child.line}"):
        return {name: n for n, name in enumerate(checked_names(names, size, "value"))}


def cells_of(variables: list[Variable], outcomes: Outcomes) -> Ints:
    """The number of each outcome's cell in a table over the variables."""
    cells = np.zeros(len(outcomes[ROW]), dtype=np.int64)
    for variable in variables:
        cells = cells * len(variable.values) + variable.of(outcomes)
    return cells


def parents_of(element: Element, allowed: dict[str, Variable]) -> list[Variable]:
    parent = element.one("Parent")
    names = [] if parent.words() == ["null"] else parent.words()
    for name in names:
        if name not in allowed:
            parent.fail(f"{quoted(name)} cannot be a parent here{suggestion(name, allowed)}")
    if len(set(names)) < len(names):
        parent.fail("a parent is listed twice")
    return [allowed[name] for name in names]


def read_table(element: Element, variables: list[Variable]) -> Frozen:
    """The table of a <CondProb> or <Func>. Each write is stamped with its line."""
    parameter = element.one("Parameter")
    if parameter.attributes.get("type", "TBL").strip().upper() != "TBL" or parameter.all("DAG"):
        parameter.fail("decision diagrams (type DD) are not supported; write the table as type TBL")
    parameter.expect("Entry")
    with located(f"line {element.line}"):
        table = Table([len(variable.values) for variable in variables])
    for order, entry in enumerate(parameter.children):
        instance = entry.one("Instance")
        content = entry.one("ProbTable", "ValueTable")
        words = instance.words()
        if len(words) != len(variables):
            instance.fail(f"<Instance> has {len(words)} entries for {len(variables)} variables")
        for word, variable in zip(words, variables, strict=True):
            if word not in variable.values and word not in ("*", "-"):
                instance.fail(
                    f"{quoted(word)} is not a value of {quoted(variable.name)}{suggestion(word, variable.values)}"
                )
        indices = [variable.values.get(word, ANY) for word, variable in zip(words, variables, strict=True)]
        axes = [axis for axis, word in enumerate(words) if word == "-"]
        _write(table, indices, axes, content, element.tag == "CondProb", order << 32 | entry.line)
    return table.freeze()


def _write(
    table: Table, indices: list[int], axes: list[int], content: Element, is_probability: bool, stamp: int
) -> None:
    content.expect()
    keyword = content.text.strip()[:20].lower()
    shape = [table.shape[axis] for axis in axes]
    if keyword == "uniform" and is_probability:
        table.write(indices, 1 / table.shape[-1], stamp)
    elif keyword == "identity" and is_probability:
        if len(shape) != 2 or shape[0] != shape[1]:
            content.fail("'identity' needs two '-', for variables of equal size")
        table.write_identity(indices, axes, stamp)
    elif axes:
        table.write_numbers(indices, axes, content.numbers(math.prod(shape)), stamp)
    else:
        table.write(indices, content.numbers(1)[0], stamp)


class Conditional(NamedTuple):
    """The distribution of a variable, as one sparse row for each value of its parents."""

    variable: Variable
    parents: list[Variable]
    rows: Sparse
    worst: tuple[float, str]  # the largest deviation from 1 that was rescaled, and where

    @staticmethod
    def read(element: Element, variable: Variable, parents: list[Variable]) -> "Conditional":
        shape = [len(parent.values) for parent in parents]
        if math.prod(shape) > MOST_ROWS:
            element.fail(f"the parents have more than {MOST_ROWS:,} joint values")
        table = read_table(element, [*parents, variable])
        with located(f"line {element.line}"):
            cells, values = table.nonzeros()
        rows = sparse.csr_array(
            (values, np.divmod(cells, len(variable.values))), (math.prod(shape), len(variable.values))
        )

        def describe(row: int) -> str:
            given: list[str] = []
            for parent in reversed(parents):
                row, digit = divmod(row, len(parent.values))
                given.insert(0, f"{quoted(parent.name)} = {quoted(list(parent.values)[digit])}")
            return f"the probabilities of {quoted(variable.name)}{' given ' if given else ''}{', '.join(given)}"

        try:
            return Conditional(variable, parents, rows, normalise(rows, variable.name, describe))
        except RowError as error:
            stamp = table.row_stamp(error.row)
            raise ModelError(f"line {stamp % 2**32 if stamp >= 0 else element.line}: {error}") from None

    def extend(self, outcomes: Outcomes, weights: Floats) -> tuple[Outcomes, Floats]:
        """Split each outcome by the values of the variable, whose digit is 0 so far."""
        cells = cells_of(self.parents, outcomes)
        if self.rows.nnz == self.rows.shape[0]:  # The parents decide the value, so no outcome splits.
            entries = cells
            split = list(outcomes)
        else:
            check_entries(int((self.rows.indptr[cells + 1] - self.rows.indptr[cells]).sum()))
            entries, source = runs(self.rows.indptr, cells)
            split = [index[source] for index in outcomes]
            weights = weights[source] * self.rows.data[entries]
        axis = self.variable.axis
        split[axis] = split[axis] + self.rows.indices[entries].astype(np.int32) * self.variable.stride
        return (split[0], split[1], split[2]), weights

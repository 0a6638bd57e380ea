"""Read Cassandra's `.pomdp` format, and its MDP form."""

import re
from operator import getitem
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from pldp.base.arrays import LARGEST, Floats, Ints, Sparse, ints
from pldp.base.errors import ModelError, located, printable, quoted, suggestion
from pldp.base.files import line_of
from pldp.base.loading import advance
from pldp.files.models.numbers import BadNumber, parse_numbers
from pldp.files.models.wildcard_table import ANY, Frozen, Table, check_size
from pldp.models.checks import checked_discount, checked_names
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.given_tables import RowError
from pldp.models.pomdp.rewards import expected_rewards

_BETWEEN_REPORTS = 1 << 16
"""Characters. A report for every statement would slow the reading down."""
_LISTS = ("states", "actions", "observations")
_KEYWORDS = ("discount", "values", *_LISTS, "start", "start include", "start exclude", "T", "O", "R")
_ITEM = r"\s*+:\s*+(\*|[^\s:*]++)"
_DATA = re.compile(r"[-+.0-9\s]*+(?:(?<=[0-9.])[eE][-+.0-9eE\s]*(?<!\s[eE])|)")
"""A run of numbers. It repeats no group, because that would take memory for every number of a matrix."""
_ENTRY = re.compile(rf"\s*+([TORtor]){_ITEM}(?:{_ITEM}(?:{_ITEM}(?:{_ITEM}|)|)|)({_DATA.pattern})")
"""An empty alternative means the same as `?`, and is faster."""
_HEAD = r"((?i:start\s++(?:in|ex)clude)|[^\s:]++)\s*+:"
_STATEMENT = re.compile(rf"\s*+{_HEAD}")
_NEXT_STATEMENT = re.compile(rf"(?<![^\s:]){_HEAD}")
_WORD = re.compile(r"\s*+([^\s:]++|:|)")
_INDEX = re.compile(r"[0-9]{1,18}")
_BEFORE_SIGN = re.compile(r"([0-9]++)(?=[-+]|(?i:identity|uniform|reset)$)|.+?(?=[-+][0-9.]++(?:[eE][-+]?[0-9]++)?$)")


def read_pomdp(text: str, discount: float | None = None) -> POMDPData:
    """The model in a file's text. A `discount` overrides the file's."""
    text = re.sub(r"#[^\n]*", "", text)
    if not text.isascii():  # A sign may stand apart from its digits.
        text = re.sub(r"(?<=\s)\u2013(?= +[0-9.])", "-", text)
    return _Reader(text).read(discount)


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text.rstrip()
        self.header: dict[str, Any] = {}
        self.where: dict[str, int] = {}
        self.indices: dict[str, dict[str, int]] = {}
        self.tables: dict[str, Table] = {}
        self.axes: dict[str, tuple[str, ...]] = {}
        self.lookups: dict[str, list[dict[str, int]]] = {}  # For each table, the `indices` of each axis.
        self.start_is_used = False

    def fail(self, position: int, cause: str) -> NoReturn:
        raise ModelError(f"line {line_of(self.text, position)}: {cause}")

    def read(self, discount: float | None) -> POMDPData:
        if not self.text:
            raise ModelError("the file is empty apart from comments")
        position = 0
        while position < len(self.text):
            advance("reading the statements", position / len(self.text))
            next_report = min(position + _BETWEEN_REPORTS, len(self.text))
            while position < next_report:
                entry = _ENTRY.match(self.text, position)
                position = self.entry(entry) if entry else self.declaration(position)
        self.open_tables(len(self.text))
        if "values" not in self.header:
            self.fail(0, "the file must say 'values: reward' or 'values: cost'")
        return self.build(self.header.get("discount") if discount is None else discount)

    def word(self, position: int) -> re.Match[str]:
        return _WORD.match(self.text, position)  # type: ignore[return-value]

    def numbers(self, start: int, end: int) -> Floats:
        try:
            return parse_numbers(self.text[start:end])
        except BadNumber as error:
            self.fail(start + error.position, str(error))

    def declaration(self, position: int) -> int:
        """Read one statement of the preamble, and return where it ends."""
        head = _STATEMENT.match(self.text, position)
        if not head:
            word = self.word(position)
            hint = suggestion(word[1], (f"{keyword}:" for keyword in _KEYWORDS))
            self.fail(word.start(1), f"unexpected {quoted(word[1])}{hint}")
        key = " ".join(head[1].lower().split())
        at = head.start(1)
        if key in ("t", "o", "r"):
            self.fail(at, f"an action must follow '{head[1]}:'")
        if key not in _KEYWORDS:
            self.fail(at, f"unknown keyword {quoted(head[1])}{suggestion(key, _KEYWORDS)}")
        name = key.split()[0]
        if name in self.header and name == "start":
            self.fail(at, f"'{name}' was already given on line {line_of(self.text, self.where[name])}")
        if (self.tables and name in _LISTS and name not in self.header) or (self.start_is_used and name == "start"):
            self.fail(at, f"'{name}' must come before the T, O and R statements")
        following = _NEXT_STATEMENT.search(self.text, head.end())
        end = following.start() if following else len(self.text)
        words = self.text[head.end() : end].split()
        if following and " ".join(following[1].lower().split()) not in (*_KEYWORDS, "t", "o", "r"):
            if words[-1:] != ["start"]:
                return self.declaration(end)
            self.fail(
                end, f"unknown keyword 'start {following[1][:20]}'{suggestion(f'start {following[1]}', _KEYWORDS)}"
            )
        if not words:
            self.fail(at, f"nothing follows '{key}:'")
        earlier = self.header.get(name)
        self.where.setdefault(name, at)
        if name == "start":
            self.header[name] = self.start(key, words, head.end(), end)
        elif name == "discount":
            numbers = self.numbers(head.end(), end)
            with located(f"line {line_of(self.text, at)}"):
                self.header[name] = checked_discount(numbers[0] if len(numbers) == 1 else " ".join(words))
        elif name == "values":
            self.header[name] = " ".join(words).lower().removesuffix("s")
            if self.header[name] not in ("reward", "cost"):
                self.fail(at, f"unknown values {quoted(' '.join(words))}{suggestion(words[0], ('reward', 'cost'))}")
        else:
            with located(f"line {line_of(self.text, at)}"):
                self.declare(name, words)
        if earlier is not None and not _agrees(earlier, self.header[name]):
            first = line_of(self.text, self.where[name])
            self.fail(at, f"'{name}' was already given on line {first}, as {printable(_as_declared(earlier))}")
        if isinstance(earlier, tuple):  # A count that follows the names adds nothing to them.
            self.header[name] = earlier
        return end

    def declare(self, kind: str, words: list[str]) -> None:
        counted = len(words) == 1 and words[0].isascii() and words[0].isdigit()
        count = int(words[0][:30]) if counted else len(words)
        if count == 0:
            raise ModelError(f"there must be at least one of the {kind}")
        check_size(*(count if name == kind else len(self.header.get(name, "1")) for name in _LISTS))
        for index, word in enumerate(() if counted else words):
            if word == "*" or word[-1] in ",;" or (re.fullmatch(r"[-+.0-9]+", word) and word != str(index)):
                raise ModelError(f"{quoted(word)} cannot be a name; give a count, or names separated by spaces")
        self.header[kind] = range(count) if counted else checked_names(words, count, kind[:-1])
        self.indices.setdefault(kind, {"*": ANY}).update({} if counted else {word: i for i, word in enumerate(words)})

    def index(self, kind: str, word: str, position: int) -> int:
        known = self.indices[kind]
        names = self.header[kind]
        if word not in known:
            if not _INDEX.fullmatch(word):
                hint = f"; the {kind} have numbers only" if isinstance(names, range) else suggestion(word, names)
                self.fail(position, f"unknown {kind[:-1]} {quoted(word)}{hint}")
            if int(word) >= len(names):
                self.fail(position, f"there is no {kind[:-1]} {word}: they are numbered 0 to {len(names) - 1}")
            known[word] = int(word)
        return known[word]

    def start(self, key: str, words: list[str], at: int, end: int) -> Floats:
        if "states" not in self.header:
            self.fail(at, "'states' must come before 'start'")
        size = len(self.header["states"])
        if key == "start" and words[0] not in self.indices["states"] and words[0].lower() == "uniform":
            words[0] = "*"
        is_index = len(words) == 1 and _INDEX.fullmatch(words[0]) and (size > 1 or int(words[0]) == 0)
        named = self.indices["states"].get(words[0]) is not None and not words[0].isdigit()
        if key == "start" and words[0][0] in "+-.0123456789" and not is_index and not named:
            belief = self.numbers(at, end)
            if len(belief) != size:
                self.fail(
                    at, f"'start' has {len(belief)} probabilities for {size} states; list states after 'start include:'"
                )
            return belief
        chosen = np.zeros(size, dtype=bool)
        for word in words:
            chosen[slice(None) if word == "*" else self.index("states", word, self.text.find(word, at))] = True
        chosen ^= key == "start exclude"
        if not chosen.any():
            self.fail(at, "'start exclude' leaves no state")
        return chosen / chosen.sum()

    def open_tables(self, position: int) -> None:
        if self.tables:
            return
        for kind in ("states", "actions"):
            if kind not in self.header:
                self.fail(position, f"'{kind}:' must be given before any T, O or R statement")
        moves = ("actions", "states", "states")
        self.axes = {"T": moves, "R": moves}
        if "observations" in self.header:
            self.axes |= {"O": ("actions", "states", "observations"), "R": (*moves, "observations")}
        for letter, kinds in self.axes.items():
            self.tables[letter] = Table([len(self.header[kind]) for kind in kinds])
            self.lookups[letter] = [self.indices[kind] for kind in kinds]

    def entry(self, match: re.Match[str]) -> int:
        """Read one T, O or R statement, and return where it ends."""
        letter, *words, data = match.groups()
        letter = letter.upper()
        at = match.start(1)
        if letter not in self.tables:
            self.open_tables(at)
            if letter not in self.tables:
                self.fail(at, "an O statement needs 'observations:' before it")
        table = self.tables[letter]
        kinds = self.axes[letter]
        given = 4 - words.count(None)
        start, end = match.span(6)
        if given > len(kinds):
            given = len(kinds)
            start = self.after_three_indices(letter, match)
        elif given == 4 and self.text[end : end + 1] == ":" and not data.strip():
            start = end + 1
        try:
            indices = list(map(getitem, self.lookups[letter], words[:given]))
        except KeyError:
            if start == match.start(6) and (bare := self.without_sign(kinds[given - 1], words[given - 1], data)):
                words[given - 1] = bare
                start = match.start(given + 1) + len(bare)
            indices = [self.index(kinds[i], words[i], match.start(i + 2)) for i in range(given)]
        if start + len(data) != end:
            end = _DATA.match(self.text, start).end()  # type: ignore[union-attr]
            data = self.text[start:end]
        if data and end < len(self.text) and not data[-1].isspace() and self.text[end] not in "TORtor":
            self.numbers(start, self.word(end).end())
        if given == len(kinds):
            try:
                value = float(data)
            except ValueError:
                value = np.inf
            if (-LARGEST if letter == "R" else 0) <= value <= LARGEST:
                table.write(indices, value, at)
                return end
        return self.block(letter, indices, at, start, end)

    def after_three_indices(self, letter: str, match: re.Match[str]) -> int:
        """Where the number starts, when a colon follows the last index of a table that has three."""
        word = match[5]
        data = match[6].strip()
        end = match.end()
        colon = self.text.startswith(":", end)
        if letter == "R" and word == "*":
            return end + 1 if colon and not data else match.start(6)
        if word[0] not in "+-.0123456789" or colon or (data and word not in ("+", "-")):
            hint = ", or a fourth that is '*', in a file without 'observations:'" if letter == "R" else ""
            self.fail(match.start(1), f"{letter} takes at most 3 indices{hint}, and then one number")
        return match.start(5)

    def without_sign(self, kind: str, word: str, data: str) -> str:
        """The index in a word like `0-1` or `0identity`. A name may hold a sign, and is whole if a number follows."""
        found = None if word in self.indices[kind] else _BEFORE_SIGN.match(word)
        return found[0] if found and (found[1] or (found[0] in self.indices[kind] and not data.strip())) else ""

    def block(self, letter: str, indices: list[int], at: int, start: int, end: int) -> int:
        """Read the row, matrix or keyword that ends a statement."""
        table = self.tables[letter]
        axes = list(range(len(indices), len(table.shape)))
        if len(axes) > 2:
            self.fail(at, "R needs at least an action and a state")
        shape = table.shape[len(indices) :]
        indices = indices + [ANY] * len(axes)
        numbers = self.numbers(start, end)
        word = self.word(end)
        stray = word[1] and not _STATEMENT.match(self.text, end)
        if len(numbers) == 0 and stray and axes and letter != "R":
            self.keyword(letter, indices, axes, word, at)
            return word.end()
        if len(numbers) != np.prod(shape):
            if stray and len(numbers) < np.prod(shape):
                self.fail(word.start(1), f"{quoted(word[1])} is not a number")
            wanted = f"{' × '.join(map(str, shape))} numbers" if shape else "one number"
            self.fail(at, f"this {letter} statement needs {wanted} but has {len(numbers)}")
        if letter != "R" and numbers.min() < 0:
            self.fail(at, f"a probability cannot be negative, but this statement has {numbers.min():g}")
        table.write_numbers(indices, axes, numbers, at)
        return end

    def keyword(self, letter: str, indices: list[int], axes: list[int], word: re.Match[str], at: int) -> None:
        table = self.tables[letter]
        keyword = word[1].lower()
        known = ["uniform", *["identity"] * (len(axes) == 2), *["reset"] * (letter == "T")]
        if keyword not in known:
            self.fail(word.start(1), f"{quoted(word[1])} cannot stand here{suggestion(keyword, known)}")
        if keyword == "identity":
            if table.shape[1] != table.shape[2]:
                self.fail(at, "'identity' needs as many observations as states")
            table.write_identity(indices, axes, at)
        elif keyword == "reset" and "start" in self.header:
            table.write_numbers(indices, [2], self.header["start"], at)
        else:
            self.start_is_used |= keyword == "reset"
            table.write(indices, 1 / table.shape[2], at)

    def build(self, discount: float | None) -> POMDPData:
        states = self.header["states"]
        actions = self.header["actions"]
        advance("building the tables")
        frozen = {letter: table.freeze() for letter, table in self.tables.items()}
        values: dict[str, Any] = {self.header["values"] + "s": np.zeros((len(actions), len(states)))}
        try:
            model = POMDPData(
                transitions=_matrices(frozen["T"]),
                observations=_matrices(frozen["O"])
                if "O" in frozen
                else [sparse.eye_array(len(states))] * len(actions),
                discount=discount,
                start=self.header.get("start"),
                state_names=states,
                action_names=actions,
                observation_names=self.header.get("observations", states),
                **values,
            )
        except RowError as error:
            table = frozen.get(error.table[0].upper())
            position = table.row_stamp(error.row) if table else self.where["start"]
            if position < 0:
                raise ModelError(f"{error}: no statement sets them") from None
            self.fail(position, str(error))
        rewards = frozen["R"]
        depth = max(
            (axis - 1 for axis in range(2, len(rewards.shape)) if self.tables["R"].varies_with(axis)), default=0
        )

        def reward(row: Ints, arrival: Ints, observation: Ints) -> Floats:
            return rewards.lookup(row * rewards.strides[1] + arrival * rewards.strides[2] + observation)[0]

        model.set_values(expected_rewards(model.transitions, model.observations, depth, reward))
        return model if "O" in frozen else MDPData.from_file(model)


def _agrees(earlier: Any, later: Any) -> bool:
    """Whether two statements say the same. A count agrees with as many names."""
    if isinstance(earlier, range) or isinstance(later, range):
        return len(earlier) == len(later)
    return bool(earlier == later)


def _matrices(table: Frozen) -> list[Sparse]:
    actions, states, width = table.shape
    cells, values = table.nonzeros()
    cuts = np.searchsorted(cells, ints(np.arange(1, actions)) * states * width)
    return [
        sparse.csr_array((data, (part // width % states, part % width)), (states, width))
        for part, data in zip(np.split(cells, cuts), np.split(values, cuts), strict=True)
    ]


def _as_declared(value: object) -> object:
    """The first names of a list, the count of one without names, or any other value of the header."""
    if isinstance(value, tuple):
        return " ".join(value[:8])
    return len(value) if isinstance(value, range) else value

"""All of a program's actions, read one by one, or by families if its variables are all integers."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from pldp.base.errors import ModelError
from pldp.base.loading import advance
from pldp.expressions.terms import ActionTerms
from pldp.models.checks import checked_names
from pldp.models.program.action_reader import ActionReader
from pldp.models.program.families import MOST_ACTIONS, Member
from pldp.models.program.integers.families import Family, family_of, read_families
from pldp.models.program.integers.model import IntegerProgram
from pldp.models.program.keys import at
from pldp.polyhedra.lattice import Lattice, is_finite

_ENTRIES_FOR_AN_OUTCOME = 200_000
"""Checking one outcome by itself, on polyhedra, takes about as long as evaluating so many entries of an array."""


class Actions:
    """Building this checks them."""

    def __init__(self, reader: ActionReader, specs: Mapping[str, Any]) -> None:
        self._reader = reader
        self._specs = specs
        self._members: list[tuple[str, Member]] = []
        """Each action's family, and its place in that."""
        self.names: tuple[str, ...] = ()
        for family, spec in specs.items():
            with at("actions", family):
                found = reader.family(family, spec, MOST_ACTIONS - len(self._members))
                self._members += [(family, member) for _, member in found]
                self.names = checked_names([*self.names, *(name for name, _ in found)], len(self._members), "action")
        with at("actions"):
            if not self._members:
                raise ModelError("there must be at least one action")
        self.finite: IntegerProgram | None = None
        if is_finite(reader.domain):
            self.finite = self._as_finite(Lattice(reader.domain))
        else:
            _ = self.terms

    @cached_property
    def terms(self) -> list[ActionTerms]:
        """A program of integers needs these only to say what is wrong with it, or to check a solution on boxes."""
        result = []
        for number in range(len(self._members)):
            advance("building the actions", number / len(self._members))
            result.append(self._read(number))
        with at("actions"):
            self._reader.inspector.check_cover([action.allowed for action in result], "no action is allowed")
        return result

    def _read(self, number: int) -> ActionTerms:
        family, member = self._members[number]
        with at("actions", family):
            return self._reader.read(self._specs[family], ("actions", family), member)

    def _as_finite(self, lattice: Lattice) -> IntegerProgram:
        """Whatever is unusual or wrong is left to the reader of single actions, which has the last word."""
        try:
            model = IntegerProgram(lattice, self._families())
            if sum(model.entries) > _ENTRIES_FOR_AN_OUTCOME * (self._reader.outcomes_read + 100):
                _ = self.terms
                return model
            faulty = model.faulty_action()
            if faulty is None and model.allowed_counts.all():
                return model
        except (ModelError, RecursionError):
            faulty = None
        if faulty is not None:
            self._read(faulty)
        return IntegerProgram(lattice, list(itertools.starmap(family_of, enumerate(self.terms))))

    def _families(self) -> list[Family]:
        result = list[Family]()
        for name, group in itertools.groupby(enumerate(self._members), lambda entry: entry[1][0]):
            members = {number: member for number, (_, member) in group}
            advance("reading the actions", min(members) / len(self._members))
            result += read_families(self._reader, self._specs[name], ("actions", name), members)
        return result

"""A finite model's tables as named arrays."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pldp.base.arrays import ints
from pldp.base.kinds import as_kind
from pldp.files.solutions.codecs.domains import pack_domain, unpack_domain
from pldp.files.solutions.codecs.protocol import Arrays, Contents, Header, Held, StoredSolution
from pldp.files.solutions.packing import Unpacker, named
from pldp.models.finite.chains import FAINTEST_CHOICE, TablePolicy
from pldp.models.finite.pairs import NO_ACTION
from pldp.polyhedra.lattice import Lattice
from pldp.solutions.result import Result
from pldp.values.tables.state_table import StateTable


def pack_table_stages(result: Result) -> tuple[Header, Arrays]:
    """Steps that hold the same table share its arrays."""
    tables = [as_kind(stage.function, StateTable) for stage in result.stages]
    numbers = {table: number for number, table in enumerate(dict.fromkeys(tables))}
    arrays = {} if tables[0].lattice is None else pack_domain(tables[0].lattice.domain)
    for table, number in numbers.items():
        arrays |= _packed(f"{number}/table", table)
    if result.previous is not None:
        arrays |= _packed("basis", as_kind(result.previous, StateTable))
    return {}, arrays | named("steps", {"table": ints([numbers[table] for table in tables])})


def _packed(name: str, table: StateTable) -> Arrays:
    actions, mixture = table.policy
    parts: dict[str, ArrayLike] = {
        "upper": table.upper,
        "actions": actions.astype(np.int32),
        "is_crude": table.is_crude,
    }
    if table.lower is not table.upper:
        parts["lower"] = table.lower
    if table.bias is not None:
        parts["bias"] = table.bias
    if mixture is not None:
        parts |= {"choice_start": mixture.indptr, "choice_action": mixture.indices, "choice_chance": mixture.data}
    return named(name, parts)


def unpack_table_stages(stored: StoredSolution) -> Contents:
    lattice = None
    if stored.beliefs is None:
        lattice = Lattice(unpack_domain(stored).with_integers(range(len(stored.variables))))
    elif not stored.beliefs.is_seen:
        raise ValueError("it holds a table of states that are not seen")
    states = len(stored.variables) if lattice is None else len(lattice) + 1
    numbers = stored.part("steps").indices("table", stored.steps, stored.steps).tolist()
    tables = {n: _unpacked(stored.part(f"{n}/table"), lattice, states, len(stored.actions)) for n in set(numbers)}
    previous = _unpacked(stored.part("basis"), lattice, states, len(stored.actions)) if stored.has_previous else None
    stages = [Held(tables[n], tables[n], tables[n].lower_side) for n in numbers]
    return Contents(stages, previous, None if lattice is None else lattice.domain)


def _unpacked(parts: Unpacker, lattice: Lattice | None, states: int, count: int) -> StateTable:
    upper = parts.extended("upper", states)
    lower = parts.extended("lower", states) if parts.has("lower") else upper
    parts.need((upper > -np.inf).all(), "upper")
    actions = parts.array("actions", "i", states)
    parts.need(((actions >= NO_ACTION) & (actions < count)).all(), "actions")
    mixture = None
    if parts.has("choice_chance"):
        chances = parts.array("choice_chance", "f", None)
        entries = (
            chances,
            parts.indices("choice_action", count, len(chances)),
            parts.starts("choice_start", states, len(chances), 0),
        )
        mixture = sparse.csr_array(entries, (states, count))
        is_distribution = np.abs(mixture.sum(axis=1) - (actions != NO_ACTION)) < 1e-9
        parts.need((chances >= FAINTEST_CHOICE / 2).all() and is_distribution.all(), "choice_chance")
        parts.need(((np.diff(mixture.indptr) > 0) == (actions != NO_ACTION)).all(), "choice_start")
    bias = parts.array("bias", "f", states) if parts.has("bias") else None
    is_crude = bool(parts.array("is_crude", "b", 1)[0])
    return StateTable(lattice, lower, upper, TablePolicy(actions.astype(np.int32), mixture), bias, is_crude)

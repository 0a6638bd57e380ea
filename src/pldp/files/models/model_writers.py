"""Write a POMDP as `.pomdp` or POMDPX, in the forms that the other tools read too."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from pldp.base.arrays import LARGEST, Sparse, owners
from pldp.base.errors import ModelError, printable, quoted
from pldp.base.files import FilePath
from pldp.base.outputs import output_suffix, write_lines
from pldp.base.wrapper import unwrap
from pldp.files.models.numbers import format_numbers
from pldp.models.mdp.public import MDP
from pldp.models.pomdp.data import POMDPData, augmented_models
from pldp.models.public import POMDP
from pldp.reductions.forbidden.models import filled

_RESERVED = "discount values states actions observations T O R uniform identity reward cost start include exclude reset"
_PENALTY = 1e5
"""Times the largest cost, about. Much more would cost other solvers their precision."""


def save(model: POMDP, path: FilePath) -> None:
    """Write a POMDP to a file, with a warning for anything that the format cannot hold.

    Args:
        model: The POMDP. To write a solution, use `Solution.save`.
        path: The extension picks the format: `.pomdp` or `.pomdpx`, or for an `MDP` also `.mdp`, with `.gz` if wanted.

    Example:
        >>> pldp.save(pldp.load(pldp.example("tiger")), "tiger.pomdpx")
        >>> pldp.load("tiger.pomdpx").action_names
        ('listen', 'open_left', 'open_right')
    """
    if not isinstance(model, POMDP):
        raise ModelError("only a POMDP can be written as .pomdp or .pomdpx")
    if (kind := output_suffix(path, ".pomdp")) not in (".pomdp", ".pomdpx", *[".mdp"] * isinstance(model, MDP)):
        raise ModelError(f"{printable(path)}: a model is written as .pomdp or .pomdpx, and an MDP also as .mdp")
    data = unwrap(model)
    if data.forbids:
        largest = float(np.abs(data.costs[np.isfinite(data.costs)]).max(initial=0.0)) or 1.0
        data = filled(data, penalty := min(_PENALTY * 10.0 ** math.ceil(math.log10(largest)), LARGEST))
        warnings.warn(
            f"this format cannot say that an action is not allowed, so each such was given a penalty of {penalty:g}",
            stacklevel=2,
        )
    if copies := augmented_models([data]):
        data = copies[0][0]
        warnings.warn(
            "in this format an observation cannot depend on the state before the move, so states were copied: "
            f"the file has {len(data.start):,} for the model's {len(model.start):,}",
            stacklevel=2,
        )
    write_lines(path, _pomdpx(data) if kind == ".pomdpx" else _pomdp(data, has_observations=kind == ".pomdp"))


def _portable(names: Sequence[str], prefix: str) -> list[str]:
    """Names that every reader accepts: an ASCII letter, then letters, digits, _ and -."""
    if all(name == str(n) for n, name in enumerate(names)):
        return [prefix + name for name in names]
    plain = [re.sub(r"[^A-Za-z0-9_-]", "_", name) for name in names]
    plain = [name if name[:1].isalpha() and name not in _RESERVED.split() else f"{prefix}_{name}" for name in plain]
    if len(set(plain)) < len(plain):
        plain = [f"{name}_{n}" for n, name in enumerate(plain)]
    if changed := next((pair for pair in zip(names, plain, strict=True) if pair[0] != pair[1]), None):
        warnings.warn(
            f"names were changed to suit the format, such as {quoted(changed[0])} to '{changed[1]}'", stacklevel=2
        )
    return plain


def _entries(stacked: Sparse, states: int) -> Iterator[tuple[int, int, int, float]]:
    for action in range(stacked.shape[0] // states):
        matrix = stacked[action * states : (action + 1) * states]
        for entry in zip(owners(matrix.indptr).tolist(), matrix.indices.tolist(), matrix.data.tolist(), strict=True):
            yield action, *entry


def _pomdp(model: POMDPData, *, has_observations: bool) -> Iterator[str]:
    states = len(model.state_names)
    if has_observations and len(np.unique(np.flatnonzero(model.start) // (states // model.space.visible))) > 1:
        warnings.warn("a .pomdp file cannot say that the fully observed variables are known at the start", stacklevel=2)
    if has_observations and model.sense == "cost":
        warnings.warn(
            "SARSOP ignores 'values: cost' and would maximise these costs; for SARSOP, write POMDPX (.pomdpx)",
            stacklevel=2,
        )
    if model.discount is not None:
        yield f"discount: {model.discount!r}"
    yield f"values: {model.sense}"
    for kind, names in (
        ("states", model.state_names),
        ("actions", model.action_names),
        ("observations", model.observation_names),
    )[: 2 + has_observations]:
        numbered = all(name == str(n) for n, name in enumerate(names))
        yield f"{kind}: {len(names) if numbered else ' '.join(_portable(names, kind[0]))}"
    yield f"start: {format_numbers(model.start)}"
    for letter, matrix in (("T", model.transitions), ("O", model.observations))[: 1 + has_observations]:
        for action, row, column, value in _entries(matrix, states):
            yield f"{letter}: {action} : {row} : {column} {value!r}"
    for action, row in enumerate(model.values):
        for state, value in enumerate(row.tolist()):
            if value or action == state == 0:  # pomdp-solve needs at least one.
                yield f"R: {action} : {state} : *{' : *' * has_observations} {value + 0.0!r}"


def _table(tag: str, variable: str, parents: str, entries: Iterator[tuple[str, str]]) -> Iterator[str]:
    yield f'<{tag}><Var>{variable}</Var><Parent>{parents}</Parent><Parameter type="TBL">'
    content = "ValueTable" if tag == "Func" else "ProbTable"
    for instance, numbers in entries:
        yield f"<Entry><Instance>{instance}</Instance><{content}>{numbers}</{content}></Entry>"
    yield f"</Parameter></{tag}>"


def _pomdpx(model: POMDPData) -> Iterator[str]:
    if model.sense == "cost":
        warnings.warn("POMDPX has only rewards, so the costs were written with their sign turned", stacklevel=2)
    if model.space.visible > 1:
        warnings.warn("the fully observed variables were written as part of one flat observation", stacklevel=2)
    states = _portable(model.state_names, "s")
    actions = _portable(model.action_names, "a")
    observations = _portable(model.observation_names, "o")
    yield '<?xml version="1.0" encoding="ISO-8859-1"?>\n<pomdpx version="1.0">'
    if model.discount is not None:
        yield f"<Discount>{model.discount!r}</Discount>"
    yield '<Variable>\n<StateVar vnamePrev="state_0" vnameCurr="state_1" fullyObs="false">'
    yield f"<ValueEnum>{' '.join(states)}</ValueEnum></StateVar>"
    yield f'<ObsVar vname="observation"><ValueEnum>{" ".join(observations)}</ValueEnum></ObsVar>'
    yield f'<ActionVar vname="action"><ValueEnum>{" ".join(actions)}</ValueEnum></ActionVar>'
    yield '<RewardVar vname="reward"/>\n</Variable>\n<InitialStateBelief>'
    yield from _table("CondProb", "state_0", "null", iter([("-", format_numbers(model.start))]))
    yield "</InitialStateBelief>"
    for section, variable, parent, matrix, columns in (
        ("StateTransitionFunction", "state_1", "state_0", model.transitions, states),
        ("ObsFunction", "observation", "state_1", model.observations, observations),
    ):
        entries = ((f"{actions[a]} {states[s]} {columns[c]}", repr(p)) for a, s, c, p in _entries(matrix, len(states)))
        yield f"<{section}>"
        yield from _table("CondProb", variable, f"action {parent}", entries)
        yield f"</{section}>"
    yield "<RewardFunction>"
    yield from _table(
        "Func",
        "reward",
        "action state_0",
        ((f"{name} -", format_numbers(row)) for name, row in zip(actions, 0.0 - model.costs, strict=True)),
    )
    yield "</RewardFunction>\n</pomdpx>"

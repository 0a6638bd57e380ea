"""Alpha vectors, and the lower bounds of a search, as named arrays."""

from dataclasses import fields

import numpy as np

from pldp.base.kinds import as_kind
from pldp.files.solutions.codecs.protocol import Arrays, Contents, Header, Held, StoredSolution
from pldp.files.solutions.packing import Unpacker, named
from pldp.solutions.result import Result
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.sawtooth import Sawtooth
from pldp.values.vectors.search_bound import SearchBound


def pack_vector_stages(result: Result) -> tuple[Header, Arrays]:
    arrays = pack_previous_vectors(result)
    for step, stage in enumerate(result.stages):
        arrays |= pack_fields(f"{step}/function", as_kind(stage.function, AlphaVectors))
        if stage.lower_bound is not None:
            arrays |= pack_fields(f"{step}/floor", as_kind(stage.lower_bound, SearchBound))
    return {}, arrays


def pack_previous_vectors(result: Result) -> Arrays:
    return {} if result.previous is None else pack_fields("basis", as_kind(result.previous, AlphaVectors))


def pack_fields(name: str, thing: AlphaVectors | SearchBound) -> Arrays:
    """The names of its fields are those of the arrays, and so are part of the format."""
    return named(name, {field.name: getattr(thing, field.name) for field in fields(thing) if field.name != "states"})


def unpack_vector_stages(stored: StoredSolution) -> Contents:
    stages = []
    for step in range(stored.steps):
        vectors = unpack_vectors(stored, f"{step}/function")
        bound = stored.part(f"{step}/floor")
        stages.append(Held(vectors, vectors, _lower_bound(bound) if bound.has("informed") else None))
    return Contents(stages, unpack_previous_vectors(stored))


def unpack_previous_vectors(stored: StoredSolution) -> AlphaVectors | None:
    return unpack_vectors(stored, "basis") if stored.has_previous else None


def unpack_vectors(stored: StoredSolution, name: str, fewest_members: int = 1) -> AlphaVectors:
    parts = stored.part(name)
    states = len(stored.variables)
    members = parts.indices("members", states)
    actions = parts.indices("actions", len(stored.actions))
    parts.need(len(actions), "actions")
    member_start = parts.starts("member_start", None, len(members), fewest_members)
    plan_start = parts.starts("plan_start", len(member_start) - 1, len(actions), 1)
    observations = parts.indices("link_observation", len(stored.observations))
    tie = float(parts.array("tie", "f", 1)[0])
    parts.need(tie >= 0, "tie")
    return AlphaVectors(
        states=states,
        member_start=member_start,
        members=members,
        plan_start=plan_start,
        values=parts.array("values", "f", int(np.diff(member_start) @ np.diff(plan_start))),
        outside=parts.number_or("outside", np.inf),
        actions=actions,
        link_start=parts.starts("link_start", len(actions), len(observations), 0),
        link_observation=observations,
        link_target=parts.indices("link_target", 2**31, len(observations)),
        tie=tie,
        idle=parts.indices("idle", states),
    )


def _lower_bound(parts: Unpacker) -> SearchBound:
    """In its `part`, numbers past the last state are copies of states."""
    part = parts.indices("part", 2**31)
    state = parts.indices("point_state", len(part))
    value = parts.array("point_value", "f", None)
    informed = parts.array("informed", "f", len(part), None)
    weight = parts.array("point_weight", "f", len(state))
    parts.need(informed.size and (weight > 0).all() and (np.diff(part) > 0).all(), "informed")
    start = parts.starts("point_start", len(value), len(state), 1)
    shared = part, parts.number_or("outside", -np.inf), informed, start, state, weight, value
    if parts.has("corners"):
        return Sawtooth(*shared, corners=parts.array("corners", "f", len(part)))
    observations = parts.indices("mixture_observation", 2**31)
    targets = parts.indices("link_point", 2**31)
    return InterpolationBound(
        *shared,
        point_action=parts.indices("point_action", informed.shape[1], len(value)),
        mixture_start=parts.starts("mixture_start", len(value), len(observations), 0),
        mixture_observation=observations,
        mixture_action=parts.indices("mixture_action", 2**31, len(observations)),
        link_start=parts.starts("link_start", len(observations), len(targets), 0),
        link_point=targets,
        link_weight=parts.array("link_weight", "f", len(targets)),
    )

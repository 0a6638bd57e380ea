"""The evaluation of a baseline as named arrays: the policy itself, the checker's hints, and each step's two sides."""

import numpy as np

from pldp.base.kinds import as_kind
from pldp.files.solutions.codecs.protocol import Arrays, Contents, Header, Held, StoredSolution
from pldp.files.solutions.codecs.vectors import (
    pack_fields,
    pack_previous_vectors,
    unpack_previous_vectors,
    unpack_vectors,
)
from pldp.files.solutions.packing import Unpacker, named
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline, ControllerPolicy, RulePolicy, VectorPolicy
from pldp.values.baselines.sides import Acting, Side


def pack_baseline_stages(result: Result) -> tuple[Header, Arrays]:
    policy = as_kind(result.stages[0].policy, Acting)
    sides = [(as_kind(stage.lower_bound, Side), as_kind(stage.function, Side)) for stage in result.stages]
    arrays = pack_previous_vectors(result) | named("baseline", policy.hints)
    arrays["baseline/sides"] = np.array([[lower.vector, upper.vector] for lower, upper in sides])
    if sides[0][1].start is not None:
        arrays["baseline/at_start"] = np.array([side.at_start for side in sides[0]])
    form, own = _pack_policy(policy.baseline)
    return {"baseline": form}, arrays | own


def _pack_policy(baseline: Baseline) -> tuple[Header, Arrays]:
    if isinstance(baseline, RulePolicy):
        return {"rules": baseline.texts}, {}
    if isinstance(baseline, ControllerPolicy):
        arrays = named("baseline", {"actions": baseline.actions, "links": baseline.links.ravel()})
        return {"nodes": len(baseline.links)}, arrays
    each = as_kind(baseline, VectorPolicy).plans
    arrays = {}
    for step, vectors in enumerate(each):
        arrays |= pack_fields(f"baseline/{step}", vectors)
        if (allowed := baseline.allowed_at(step)) is not None:
            arrays[f"baseline/{step}/allowed"] = allowed
    return {"plans": len(each)}, arrays


def unpack_baseline_stages(stored: StoredSolution) -> Contents:
    parts = stored.part("baseline")
    states = len(stored.variables)
    baseline = _unpack_policy(stored)
    shapes = {"solved": (2, len(baseline.links), None), "effort": (2,), "crude": (1,)}
    hints = {name: parts.array(name, "f", *shape) for name, shape in shapes.items() if parts.has(name)}
    sides = np.tile([[-np.inf], [np.inf]], (stored.steps, 1, states))  # If nothing is known but at the start.
    if stored.steps > 1 or not np.array_equal(stored.arrays["baseline/sides"], sides):
        sides = parts.array("sides", "f", stored.steps, 2, states)
    stages = []
    for step, (low, high) in enumerate(sides):
        start = None
        least = most = 0.0
        if parts.has("at_start") and not step:
            least, most = parts.array("at_start", "f", 2).tolist()
            start = Unpacker({"/start": stored.arrays["start"]}, "").array("start", "f", states)
        lower = Side(low, start, least)
        stages.append(Held(Side(high, start, most, lower), Acting(baseline, step, hints), lower))
    return Contents(stages, unpack_previous_vectors(stored))


def _unpack_policy(stored: StoredSolution) -> Baseline:
    parts = stored.part("baseline")
    form = stored.header["baseline"]
    observations = len(stored.observations)
    if "rules" in form:
        parts.need(isinstance(form["rules"], list) and len(form["rules"]) in (1, stored.steps), "rules")
        rules = RulePolicy(form["rules"], stored.variables, tuple(stored.actions), stored.observations)
        parts.need(stored.header["horizon"] or not rules.timed, "rules")
        return rules
    if "plans" in form:
        parts.need(form["plans"] in (1, stored.steps), "plans")
        names = [f"baseline/{step}" for step in range(form["plans"])]
        shape = len(stored.actions), len(stored.variables)
        allowed = [
            part.array("allowed", "b", *shape) if part.has("allowed") else None for part in map(stored.part, names)
        ]
        return VectorPolicy([unpack_vectors(stored, name, 0) for name in names], allowed, observations)
    actions = parts.indices("actions", len(stored.actions), form["nodes"])
    parts.need(len(actions), "actions")
    links = parts.indices("links", len(actions), len(actions) * observations)
    return ControllerPolicy(actions, links.reshape(len(actions), -1))

"""The evaluation of a baseline as named arrays: the policy itself, the checker's hints, and each step's two sides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import Array
from pldp.files.solutions.packing import Unpacker, pack
from pldp.solutions.stage import Stage
from pldp.values.baselines.policies import Acting, Baseline, ControllerPolicy, RulePolicy, Side, VectorPolicy


def baseline_header(first: Stage) -> dict[str, Any] | None:
    if not isinstance(first.policy, Acting):
        return None
    baseline = first.policy.baseline
    if isinstance(baseline, RulePolicy):
        return {"rules": baseline.texts}
    return {"plans": len(baseline.plans)} if isinstance(baseline, VectorPolicy) else {"nodes": len(baseline.links)}


def pack_baseline(stages: list[Stage]) -> dict[str, Array]:
    first = stages[0]
    baseline = stages[0].policy.baseline
    arrays = {f"baseline/{name}": hint for name, hint in first.policy.hints.items()}
    arrays["baseline/sides"] = np.array([[stage.lower_bound.vector, stage.function.vector] for stage in stages])
    if first.function.start is not None:
        arrays["baseline/at_start"] = np.array([first.lower_bound.at_start, first.function.at_start])
    if isinstance(baseline, ControllerPolicy):
        arrays |= {"baseline/actions": baseline.actions, "baseline/links": baseline.links.ravel()}
    for step, plans in enumerate(baseline.plans if isinstance(baseline, VectorPolicy) else []):
        arrays |= pack(f"baseline/{step}", plans)
        if (allowed := baseline.allowed_at(step)) is not None:
            arrays[f"baseline/{step}/allowed"] = allowed
    return arrays


def unpack_baseline(
    header: dict[str, Any],
    arrays: dict[str, Array],
    states: Sequence[str],
    actions: Sequence[str],
    observations: Sequence[str],
) -> list[tuple[Side, Acting, Side]]:
    """Each step's upper side, policy and lower side."""
    parts = Unpacker(arrays, "baseline")
    form = header["baseline"]
    steps = len(header["stages"])
    baseline: Baseline
    if "rules" in form:
        parts.need(isinstance(form["rules"], list) and len(form["rules"]) in (1, steps), "rules")
        baseline = RulePolicy(form["rules"], states, tuple(actions), observations)
        parts.need(header["horizon"] or not baseline.timed, "rules")
    elif "plans" in form:
        parts.need(form["plans"] in (1, steps), "plans")
        each = [Unpacker(arrays, f"baseline/{step}") for step in range(form["plans"])]
        plans = [one.plans(len(states), len(actions), len(observations), 0) for one in each]
        allowed = [one.array("allowed", "b", len(actions), len(states)) if one.has("allowed") else None for one in each]
        baseline = VectorPolicy(plans, allowed, len(observations))
    else:
        chosen = parts.indices("actions", len(actions), form["nodes"])
        parts.need(len(chosen), "actions")
        links = parts.indices("links", len(chosen), len(chosen) * len(observations))
        baseline = ControllerPolicy(chosen, links.reshape(len(chosen), -1))
    shapes = {"solved": (2, len(baseline.links), None), "effort": (2,), "crude": (1,)}
    hints = {name: parts.array(name, "f", *shape) for name, shape in shapes.items() if parts.has(name)}
    result = []
    unknown = np.tile([[-np.inf], [np.inf]], (1, 1, len(states)))
    sides = (
        unknown
        if np.array_equal(arrays["baseline/sides"], unknown)
        else parts.array("sides", "f", steps, 2, len(states))
    )
    for step, (low, high) in enumerate(sides):
        start = parts.array("at_start", "f", 2).tolist() if parts.has("at_start") and not step else None
        point = Unpacker({"/start": arrays["start"]}, "").array("start", "f", len(states)) if start else None
        lower_bound = Side(low, point, start[0] if start else 0.0)
        result.append(
            (Side(high, point, start[1] if start else 0.0, lower_bound), Acting(baseline, step, hints), lower_bound)
        )
    return result

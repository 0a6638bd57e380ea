"""SARSOP's `.policy` files: reward vectors over the hidden states, for each value of the visible variables."""

from collections.abc import Iterator

import numpy as np

from pldp.base.arrays import Floats, ints, offsets
from pldp.base.files import FilePath
from pldp.base.outputs import write_lines
from pldp.files.models.numbers import format_numbers
from pldp.files.models.wildcard_table import MOST_ENTRIES
from pldp.files.models.xml import Element, parse_xml
from pldp.models.pomdp.data import POMDPData
from pldp.values.vectors.alpha_vectors import AlphaVectors


def write_policy(path: FilePath, plans: AlphaVectors, offset: float, visible: int) -> None:
    hidden = plans.states // visible
    blocks = [plans.block(b) for b in range(len(plans.member_start) - 1)]
    count = sum(matrix.shape[1] * len(np.unique(members // hidden)) for members, _, matrix in blocks)

    def lines() -> Iterator[str]:
        yield '<?xml version="1.0" encoding="ISO-8859-1"?>\n<Policy version="0.1" type="value" model="">'
        yield f'<AlphaVector vectorLength="{hidden}" numObsValue="{visible}" numVectors="{count}">'
        for members, which, matrix in blocks:
            for run in np.unique(members // hidden):
                inside = members // hidden == run
                vector = np.full(hidden, plans.outside)
                vector[plans.idle[plans.idle // hidden == run] % hidden] = 0.0
                for action, values in zip(plans.actions[which], matrix[inside].T, strict=True):
                    vector[members[inside] % hidden] = values
                    yield f'<Vector action="{action}" obsValue="{run}">{format_numbers(-(vector + offset))} </Vector>'
        yield "</AlphaVector> </Policy>"

    write_lines(path, lines())


def read_policy(text: str, model: POMDPData) -> AlphaVectors:
    root = parse_xml(text)
    table = root.one("AlphaVector")
    states = len(model.state_names)
    table.expect("Vector", "SparseVector")
    hidden = table.integer("vectorLength", 2**31)
    visible = table.integer("numObsValue", 2**31)
    if hidden * visible != states or visible not in (1, model.space.visible):
        table.fail(
            f"the policy is for {visible} visible times {hidden} hidden states, which does not fit the model's {states}"
        )
    if not table.children or hidden * len(table.children) > 4 * MOST_ENTRIES:
        table.fail(f"there must be at least one vector, and at most {4 * MOST_ENTRIES:,} values in all")
    if "numVectors" in table.attributes and table.integer("numVectors", 2**31) != len(table.children):
        table.fail(f"numVectors is {table.attribute('numVectors')} but there are {len(table.children)}")
    runs = ints([element.integer("obsValue", visible) for element in table.children])
    order = np.argsort(runs, kind="stable")
    used = np.unique(runs)
    actions = ints([table.children[n].integer("action", len(model.action_names)) for n in order])
    costs = -np.array([_vector(table.children[n], hidden) for n in order])
    plan_start = offsets(np.bincount(runs)[used])
    return AlphaVectors(
        states=states,
        member_start=ints(np.arange(len(used) + 1) * hidden),
        members=ints((used[:, None] * hidden + np.arange(hidden)).ravel()),
        plan_start=plan_start,
        values=np.concatenate([part.T.ravel() for part in np.split(costs, plan_start[1:-1])]),
        outside=float(costs.max()),
        actions=actions,
        link_start=np.zeros(len(actions) + 1, dtype=np.int64),
        link_observation=ints([]),
        link_target=ints([]),
    )


def _vector(element: Element, size: int) -> Floats:
    if element.tag == "Vector":
        return element.numbers(size)
    element.expect("Entry")
    result = np.zeros(size)
    for entry in element.children:
        index, value = entry.numbers(2)
        if index % 1 or not 0 <= index < size:
            entry.fail(f"an entry's index must be a whole number below {size}")
        result[int(index)] = value
    return result

"""The search's two bounds as functions of the model's own beliefs, one for each step."""

from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets, owners, runs
from pldp.engines.search.interpolation.grid import Grid
from pldp.engines.search.layout import Layout, Origins
from pldp.engines.search.lower_bounder import LowerBounder
from pldp.engines.search.plan_store import reachable
from pldp.engines.search.upper_bounder import UpperBounder
from pldp.models.pomdp.tables import Reachable
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.sawtooth import Sawtooth


def plans_by_step(
    layout: Layout,
    origins: Origins,
    upper_bounder: UpperBounder,
    part: Reachable,
    states: int,
    ceilings: Floats,
    ends: int,
) -> list[AlphaVectors]:
    """`ends` is the number of terminal vectors, or 0 without a horizon."""
    store = upper_bounder.store
    choices = len(layout.costs)
    shortlist = upper_bounder.shortlisted(ints(np.flatnonzero(reachable(store, upper_bounder.shortlist.plan))))
    first_block = np.searchsorted(origins.step[layout.block_start[:-1]], np.arange(len(ceilings) + 1))
    run = store.run[shortlist.plan]
    place = np.zeros(store.size[0], dtype=np.int64)
    step = origins.step[layout.block_start[run // choices]]
    place[shortlist.plan] = np.arange(len(run)) - shortlist.start[first_block[step]]
    if ends:
        last = step == len(ceilings) - 1
        place[shortlist.plan[last]] = run[last] % choices % ends
    result = []
    for t in range(len(ceilings) - bool(ends)):
        blocks = slice(first_block[t], first_block[t + 1] + 1)
        members, plans, values = (
            ints(starts[blocks]) for starts in (layout.block_start, shortlist.start, shortlist.value_start)
        )
        mine = slice(plans[0], plans[-1])
        result.append(
            AlphaVectors(
                states=states,
                member_start=members - members[0],
                members=part.states[origins.state[members[0] : members[-1]]],
                plan_start=plans - plans[0],
                values=shortlist.values[values[0] : values[-1]],
                outside=float(ceilings[t]),
                actions=run[mine] % choices % len(part.tables.costs),
                link_start=offsets(layout.branch_start[run[mine] + 1] - layout.branch_start[run[mine]]),
                link_observation=part.observations[layout.branch_observation[runs(layout.branch_start, run[mine])[0]]],
                link_target=place[store.links[runs(store.link_start, shortlist.plan[mine])[0]]],
            )
        )
    return result


def with_ends(plans: AlphaVectors, ends: Ints) -> AlphaVectors:
    """For a process that ends: each vector is 0 at the ends, and says nothing of the other states outside its block."""
    is_live = ~np.isin(plans.members, ends)
    is_live = np.repeat(is_live, np.diff(plans.plan_start)[owners(plans.member_start)])
    return replace(plans, values=np.where(is_live, plans.values, 0.0), outside=np.inf, idle=ints(ends))


def _states_by_step(origins: Origins, states: int) -> Ints:
    own = np.flatnonzero(origins.start == 0)  # Not the copies made for the start.
    return ints(own[np.argsort(origins.step[own] * states + origins.state[own])].reshape(-1, states))


def sawtooth_by_step(origins: Origins, lower_bounder: LowerBounder, part: Reachable, least: Floats) -> list[Sawtooth]:
    """`least` bounds each step's costs at the states that cannot be reached.

    Every node is kept, since the value of any may rest on any other, and the checker must find that support.
    """
    nodes = lower_bounder.nodes
    graph = lower_bounder.graph
    states = len(part.states)
    by_step = _states_by_step(origins, states)
    step = origins.step[nodes.state[nodes.start[: lower_bounder.count]]]
    result = []
    for t in range(len(least)):
        chosen = np.flatnonzero(step == t)
        entries = runs(nodes.start, chosen)[0]
        result.append(
            Sawtooth(
                part=part.states,
                outside=float(least[t]),
                informed=graph.informed[by_step[t]],
                corners=graph.values[by_step[t]],
                point_start=offsets(nodes.start[chosen + 1] - nodes.start[chosen]),
                point_state=origins.state[nodes.state[entries]],
                point_weight=nodes.weight[entries],
                point_value=lower_bounder.values[chosen],
            )
        )
    return result


def interpolation_by_step(
    layout: Layout, origins: Origins, grid: Grid, informed: Floats, part: Reachable, least: Floats
) -> list[InterpolationBound]:
    """The same for the interpolation model."""
    beliefs = grid.beliefs
    points = grid.points
    by_step = _states_by_step(origins, len(part.states))
    step = origins.step[beliefs.state[beliefs.start[:-1]]]
    order = np.argsort(step, kind="stable")
    first = offsets(np.bincount(step, minlength=len(least)))
    place = np.empty(grid.size, np.int32)
    result = []
    place[order] = np.arange(grid.size) - first[step[order]]
    for t in range(len(least)):
        chosen = order[first[t] : first[t + 1]]
        entries = runs(beliefs.start, chosen)[0]
        slots, owner = runs(grid.slot_start, chosen)
        branch = slots + (layout.branch_start[points.run[chosen]] - grid.slot_start[chosen])[owner]
        slot, action = np.nonzero(grid.slots.mixture[slots])
        # With a single step, `only` has left the mixtures in this order already.
        mixtures = ints(grid.slots.mixture[slots[slot], action])
        links = slice(None) if len(chosen) == grid.size else runs(grid.links.start, mixtures)[0]
        result.append(
            InterpolationBound(
                part=part.states,
                outside=float(least[t]),
                informed=informed[by_step[t]],
                point_start=offsets(np.diff(beliefs.start)[chosen]),
                point_state=origins.state.astype(np.int32)[beliefs.state[entries]],
                point_weight=beliefs.weight[entries],
                point_value=points.value[chosen],
                point_action=points.run[chosen] % informed.shape[1],
                mixture_start=offsets(np.bincount(owner[slot], minlength=len(chosen))),
                mixture_observation=part.observations[layout.branch_observation[branch[slot]]].astype(np.int32),
                mixture_action=action.astype(np.int32),
                link_start=offsets(grid.links.start[mixtures + 1] - grid.links.start[mixtures]),
                link_point=place[grid.links.point[links]],
                link_weight=grid.links.weight[links],
            )
        )
    return result

"""The search's two bounds as functions of the model's own beliefs, one for each step."""

from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets, owners, runs
from pldp.engines.search.layout import Layout, Origins
from pldp.engines.search.linked.web import Web
from pldp.engines.search.optimist import Optimist
from pldp.engines.search.pessimist import Pessimist
from pldp.engines.search.plan_store import reachable
from pldp.models.pomdp.tables import Reachable
from pldp.values.vectors.alpha_vectors import Plans
from pldp.values.vectors.interpolation import LinkedFloor
from pldp.values.vectors.sawtooth import Sawtooth


def plans_by_step(
    layout: Layout, origins: Origins, pessimist: Pessimist, part: Reachable, states: int, ceilings: Floats, ends: int
) -> list[Plans]:
    """`ends` is the number of terminal vectors, or 0 without a horizon."""
    store, choices = pessimist.store, len(layout.costs)
    shortlist = pessimist.shortlisted(ints(np.flatnonzero(reachable(store, pessimist.shortlist.plan))))
    first_block = np.searchsorted(origins.step[layout.block_start[:-1]], np.arange(len(ceilings) + 1))
    run, place = store.run[shortlist.plan], np.zeros(store.size[0], dtype=np.int64)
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
            Plans(
                states=states,
                member_start=members - members[0],
                members=part.states[origins.state[members[0] : members[-1]]],
                plan_start=plans - plans[0],
                values=shortlist.values[values[0] : values[-1]],
                outside=float(ceilings[t]),
                actions=run[mine] % choices % len(part.tables.costs),
                link_start=offsets(layout.branch_start[run[mine] + 1] - layout.branch_start[run[mine]]),
                link_observation=part.observations[layout.branch_signal[runs(layout.branch_start, run[mine])[0]]],
                link_target=place[store.links[runs(store.link_start, shortlist.plan[mine])[0]]],
            )
        )
    return result


def with_ends(plans: Plans, ends: Ints) -> Plans:
    """For a process that ends: each vector is 0 at the ends, and says nothing of the other states outside its block."""
    is_live = ~np.isin(plans.members, ends)
    is_live = np.repeat(is_live, np.diff(plans.plan_start)[owners(plans.member_start)])
    return replace(plans, values=np.where(is_live, plans.values, 0.0), outside=np.inf, idle=ints(ends))


def _states_by_step(origins: Origins, states: int) -> Ints:
    own = np.flatnonzero(origins.start == 0)  # Not the copies made for the start.
    return ints(own[np.argsort(origins.step[own] * states + origins.state[own])].reshape(-1, states))


def floors_by_step(origins: Origins, optimist: Optimist, part: Reachable, least: Floats) -> list[Sawtooth]:
    """`least` bounds each step's costs at the states that cannot be reached.

    Every node is kept, since the value of any may rest on any other, and the checker must find that support.
    """
    nodes, graph, states = optimist.nodes, optimist.graph, len(part.states)
    by_step = _states_by_step(origins, states)
    step, result = origins.step[nodes.state[nodes.start[: optimist.count]]], []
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
                point_value=optimist.values[chosen],
            )
        )
    return result


def linked_by_step(
    layout: Layout, origins: Origins, web: Web, informed: Floats, part: Reachable, least: Floats
) -> list[LinkedFloor]:
    """The same for the linked model."""
    beliefs, points, by_step = web.beliefs, web.points, _states_by_step(origins, len(part.states))
    step = origins.step[beliefs.state[beliefs.start[:-1]]]
    order, first = np.argsort(step, kind="stable"), offsets(np.bincount(step, minlength=len(least)))
    place, result = np.empty(web.size, np.int32), []
    place[order] = np.arange(web.size) - first[step[order]]
    for t in range(len(least)):
        chosen = order[first[t] : first[t + 1]]
        entries, (slots, owner) = runs(beliefs.start, chosen)[0], runs(web.slot_start, chosen)
        branch = slots + (layout.branch_start[points.run[chosen]] - web.slot_start[chosen])[owner]
        slot, action = np.nonzero(web.slots.mixture[slots])
        # With a single step, `only` has left the mixtures in this order already.
        mixtures = ints(web.slots.mixture[slots[slot], action])
        links = slice(None) if len(chosen) == web.size else runs(web.links.start, mixtures)[0]
        result.append(
            LinkedFloor(
                part=part.states,
                outside=float(least[t]),
                informed=informed[by_step[t]],
                point_start=offsets(np.diff(beliefs.start)[chosen]),
                point_state=origins.state.astype(np.int32)[beliefs.state[entries]],
                point_weight=beliefs.weight[entries],
                point_value=points.value[chosen],
                point_action=points.run[chosen] % informed.shape[1],
                mixture_start=offsets(np.bincount(owner[slot], minlength=len(chosen))),
                mixture_observation=part.observations[layout.branch_signal[branch[slot]]].astype(np.int32),
                mixture_action=action.astype(np.int32),
                link_start=offsets(web.links.start[mixtures + 1] - web.links.start[mixtures]),
                link_point=place[web.links.point[links]],
                link_weight=web.links.weight[links],
            )
        )
    return result

"""A POMDP's policy as a finite-state controller: what it earns, and its picture."""

import math
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pldp.api.solution import Solution
from pldp.base.arrays import Floats, Ints, distinct, floats, ints, runs
from pldp.base.errors import ModelError, printable, whole
from pldp.base.kinds import as_kind
from pldp.base.wrapper import unwrap
from pldp.files.solutions.controller import controller_of, links_at_ties
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import distances
from pldp.models.problem import POMDPProblem, as_pomdp, discount_of, sign_of
from pldp.models.public import Models
from pldp.numerics.fixed_point.exact import fixed_point
from pldp.reductions.revealed.seen_states import with_vectors
from pldp.solutions.matching import problem_for
from pldp.values.vectors.alpha_vectors import AlphaVectors

_MOST_LINKS = 50_000_000
_SAME_VALUE = 1e-8


@dataclass(frozen=True)
class PolicyGraph:
    """A POMDP's policy as a flow chart, from `policy_graph`. Each node has an action, and observations lead on.

    It is the part of a `.pg` file's controller that can be reached from the start. Nodes keep their numbers.

    Attributes:
        value: What following the chart earns from the start belief, without any terminal values. It tracks no
            belief, so this can be worse than the solution's value.
        start: The first node, or one for each possible value of the fully observed variables.
        actions: The action's name, by node.
        links: By node and then by observation, the next node. That may be one that was left out.
        left_out: How many more nodes can be reached. `value` counts them too.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> graph = pldp.policy_graph(tiger, pldp.solve(tiger))
        >>> node = graph.start[0]
        >>> for heard in ("growl_left", "growl_left"):
        ...     node = graph.links[node][heard]
        >>> graph.actions[node]
        'open_right'
    """

    value: float
    """What the controller earns from the start belief, to about nine digits. Terminal values are left out."""
    start: list[int]
    """One node, or one for each possible value of the fully observed variables."""
    actions: dict[int, str]
    links: dict[int, dict[str, int]]
    """For each node, where each observation that can occur there leads. That may be a node that was left out."""
    left_out: int = 0
    """How many more nodes can be reached. `value` counts them too."""

    def dot(self) -> str:
        """Describe the graph for Graphviz to draw.

        Returns:
            Text in the DOT language. One dashed box stands for all the nodes that were left out.

        Example:
            >>> tiger = pldp.load(pldp.example("tiger"))
            >>> pldp.policy_graph(tiger, pldp.solve(tiger)).dot().splitlines()[0]
            'digraph policy {'
        """
        lines = [
            "digraph policy {",
            "  rankdir=LR;",
            '  node [shape=box, style=rounded, fontname="Helvetica"];',
            '  edge [fontname="Helvetica", fontsize=10];',
        ]
        for node, action in self.actions.items():
            lines.append(f'  {node} [label="{_escaped(action)}"{", peripheries=2" if node in self.start else ""}];')
        if self.left_out:
            lines.append(f'  more [label="{self.left_out:,} more nodes", style=dashed];')
        for node, links in self.links.items():
            labels = defaultdict(list)
            for observation, target in links.items():
                labels[target if target in self.actions else "more"].append(_escaped(observation))
            for head, names in labels.items():
                label = "\\n".join(names)
                lines.append(f'  {node} -> {head} [label="{label}"];')
        return "\n".join([*lines, "}", ""])

    def __repr__(self) -> str:
        more = f" and {self.left_out:,} left out" if self.left_out else ""
        return f"<PolicyGraph of {len(self.actions):,} nodes{more}, value {self.value:.7g}>"


def _escaped(name: str) -> str:
    return printable(name).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def policy_graph(model: Models, solution: Solution, *, max_nodes: int | None = 10_000) -> PolicyGraph:
    """Turn a POMDP's solution into a flow chart: what `solution.save("x.pg")` writes, as far as the start reaches.

    It begins with the solution's action. Where a likely belief has a tie between actions, it goes on with the
    solution's there too, unless that would make the chart worse.

    Args:
        model: The POMDP that was solved, or the list of them.
        solution: Its solution, which must not be on partitions.
        max_nodes: Of a larger graph, so many nodes nearest to the start are kept, with a warning. None keeps all.

    Returns:
        A `PolicyGraph`.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> graph = pldp.policy_graph(tiger, pldp.solve(tiger))
        >>> graph.actions[graph.start[0]], round(graph.value, 1), graph.left_out
        ('listen', 19.4, 0)
    """
    solved = unwrap(solution)
    most = math.inf if max_nodes is None else whole(max_nodes, "max_nodes", 1)
    solved = with_vectors(solved, problem_for(model, solved))
    if (posed := problem_for(model, solved)).average:
        raise ModelError("a policy graph has a total for its value, so it needs a solution that is not an average")
    actions, links = controller_of(solved, posed)
    problem = as_pomdp(posed)
    parts, weights = problem.first.space.parts(solved.start[None])
    starts = as_kind(solved.stages[0].function, AlphaVectors).ranked.best(parts)[0]
    entries = parts.tocoo()
    agreeing = links_at_ties(solved, problem, actions, links, starts, parts)
    problem = copies[0] if (copies := problem.augmented()) else problem  # The first copies are the states themselves.
    first = problem.first
    states = len(problem.first.start)
    pairs = starts[entries.row] * states + entries.col
    mass = entries.data * weights.data[entries.row]
    traced = _over_horizon if problem.horizon else _for_ever
    value, heard = traced(problem, actions, links, pairs, mass)
    if (agreeing != links).any():  # A link serves every belief that reaches it, so one that suits a tie may do harm.
        other = traced(problem, actions, agreeing, pairs, mass)
        if other[0] <= value + _SAME_VALUE * (abs(value) + solved.stages[0].gap):
            links = agreeing
            value, heard = other
    roots = sorted(set(starts.tolist()))
    width = links.shape[1]
    heard = distinct(heard)
    edges: dict[int, dict[str, int]] = {node: {} for node in roots}
    waiting = deque(roots)
    while waiting:
        node = waiting.popleft()
        for z in heard[slice(*np.searchsorted(heard, [node * width, (node + 1) * width]))] % width:
            edges[node][first.observation_names[z]] = target = int(links[node, z])
            if target not in edges and len(edges) < most:
                edges[target] = {}
                waiting.append(target)
    left_out = len(distinct(np.append(links.ravel()[heard], roots))) - len(edges)
    if left_out:
        kept = f"the {len(edges):,} nodes nearest to the start"
        warnings.warn(f"the policy graph has {kept}; {left_out:,} more were left out", stacklevel=2)
    names = {node: first.action_names[actions[node]] for node in edges}
    return PolicyGraph(sign_of(first.sense) * value + 0.0, roots, names, edges, left_out)


def _successors(
    problem: POMDPProblem, step: int, actions: Ints, links: Ints, pairs: Ints
) -> tuple[Ints, Ints, Floats, Ints]:
    """For pairs node·S + state, every way on: its source, next pair, discounted chance, and node·Z + observation."""
    model = problem.at(step)
    moves = model.transitions
    observations = model.observations
    states = len(model.start)
    node, state = np.divmod(pairs, states)
    move, source = runs(moves.indptr, actions[node] * states + state)
    rows = actions[node[source]] * states + moves.indices[move]
    _check_size(int(np.diff(observations.indptr)[rows].sum()))
    observation, which = runs(observations.indptr, rows)
    move = move[which]
    source = source[which]
    z = observations.indices[observation]
    chance = discount_of(model) * moves.data[move] * observations.data[observation]
    return (
        source,
        links[node[source], z] * states + moves.indices[move],
        chance,
        distinct(node[source] * links.shape[1] + z),
    )


def _costs(model: POMDPData, actions: Ints, pairs: Ints) -> Floats:
    node, state = np.divmod(pairs, len(model.start))
    return model.costs[actions[node], state]


def _check_size(links: int) -> None:
    if links > _MOST_LINKS:
        raise ModelError("the policy graph is too large to trace")


def _over_horizon(problem: POMDPProblem, actions: Ints, links: Ints, pairs: Ints, mass: Floats) -> tuple[float, Ints]:
    total = 0.0
    heard = [ints([])]
    for step, model in enumerate(problem.models):
        total += float(np.dot(mass, _costs(model, actions, pairs)))
        if step + 1 < len(problem.models):
            source, targets, chance, edges = _successors(problem, step, actions, links, pairs)
            pairs, place = np.unique(targets, return_inverse=True)
            mass = floats(np.bincount(place, mass[source] * chance))
            heard = [*heard, edges]
    return total, np.concatenate(heard)


def _for_ever(problem: POMDPProblem, actions: Ints, links: Ints, pairs: Ints, mass: Floats) -> tuple[float, Ints]:
    known = fresh = distinct(pairs)
    found = []
    size = 0
    model = problem.first
    while len(fresh):
        source, targets, chance, edges = _successors(problem, 0, actions, links, fresh)
        found.append((fresh[source], targets, chance, edges))
        _check_size(size := size + len(source))
        fresh = distinct(targets)
        fresh = fresh[known[np.minimum(np.searchsorted(known, fresh), len(known) - 1)] != fresh]
        known = np.sort(np.concatenate([known, fresh]), kind="stable")
    sources, targets, chances, heard = map(np.concatenate, zip(*found, strict=True))
    step = sparse.csr_array(
        (chances, (np.searchsorted(known, sources), np.searchsorted(known, targets))), (len(known),) * 2
    )
    costs = _costs(model, actions, known)
    every = np.ones(len(known), dtype=bool)
    pays = np.isfinite(distances(step, every, costs != 0))
    if model.discount == 1 and np.isinf(distances(step, every, ~pays)).any():  # It may go on paying for ever.
        return math.inf, heard
    values = np.zeros(len(known))
    if pays.any():
        values[pays] = fixed_point(step[pays][:, pays], costs[pays])
    return float(mass @ values[np.searchsorted(known, pairs)]), heard

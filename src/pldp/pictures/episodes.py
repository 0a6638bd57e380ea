"""What a POMDP's policy does and believes along simulated episodes, for when no slice says much."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pldp.analysis.episodes import BeliefEpisodes
from pldp.base.arrays import Ints, Sparse
from pldp.base.kinds import as_kind
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import POMDPProblem, as_pomdp
from pldp.pictures.colours import Colours
from pldp.pictures.labels import wrapped
from pldp.solutions.result import Result
from pldp.values.baselines.sides import Acting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EPISODES = 10
"""How many are run."""
_STEPS = 40
"""Their length without a horizon."""
_MOST_STEPS = 200
"""Their greatest length with one."""
_FAINTEST = 1e-3
"""A probability below this is white, and a state that never has more gets no row."""
_MOST_ROWS = 1000
_MOST_NAMES = 8
_ENDED = -1


def can_run(solution: Result) -> bool:
    """It takes the model. A picture is no reason to multiply out a deferred one."""
    problem = solution.problem
    return problem is not None and all(isinstance(model, POMDPData) and not model.deferred for model in problem.models)


def _run(solution: Result, problem: POMDPProblem) -> tuple[Ints, list[Sparse]]:
    """The actions, [episode, step], and each step's beliefs. An episode has ended once its agent is sure of that."""
    episodes = BeliefEpisodes(problem.first, solution.start, _EPISODES, np.random.default_rng(0))
    live = np.ones(len(solution.start))
    taken = list[Ints]()
    beliefs = []
    live[solution.ends] = 0
    baseline = as_kind(solution.stages[0].policy, Acting).baseline if solution.remembers else None
    nodes = np.zeros(_EPISODES, np.int64)
    for step in range(min(solution.horizon or _STEPS, _MOST_STEPS)):
        going = episodes.seen @ live > 0
        if taken and not going.any():
            break
        actions = baseline.choose(episodes.seen, step, nodes) if baseline else solution.choose(episodes.seen, step)
        taken.append(np.where(going, actions, _ENDED))
        beliefs.append(episodes.seen.copy())
        observations = episodes.advance(problem.at(step), actions)[1]
        nodes = baseline.links[nodes, observations] if baseline else nodes
    return np.column_stack(taken), beliefs


def draw_episodes(ax: "Axes", solution: Result) -> str:
    """Two panels within the axes. Returns a caption."""
    from matplotlib.patches import Patch

    assert solution.problem is not None
    taken, beliefs = _run(solution, as_pomdp(solution.problem))
    longest_first = np.argsort((taken == _ENDED).sum(axis=1), kind="stable")
    names = solution.action_names
    colours = Colours(names, {names[action] for action in np.unique(taken[taken != _ENDED])})
    ax.set_axis_off()
    upper = ax.inset_axes((0, 0.55, 1, 0.45))
    for row, actions in enumerate(taken[longest_first].tolist(), 1):
        step = 0
        for action, run in itertools.groupby(actions):
            length = len(list(run))
            if action != _ENDED:
                upper.barh(row, length, 0.85, step - 0.5, **colours.fill(names[action]))
            step += length
    upper.set(ylim=(_EPISODES + 0.5, 0.5), yticks=[1, _EPISODES], ylabel="episode")
    upper.tick_params(labelbottom=False)
    lower = ax.inset_axes((0, 0, 1, 0.5), sharex=upper)
    _draw_beliefs(lower, solution, sparse.vstack([rows[longest_first[:1]] for rows in beliefs], format="csc"))
    colours.draw_key(ax, {name: Patch(**colours.fill(name)) for name in colours.styles})
    return f"The actions in {_EPISODES} simulated episodes, and the beliefs in the first (darker is likelier)"


def _draw_beliefs(ax: "Axes", solution: Result, beliefs: Sparse) -> None:
    """`beliefs` is [step, state]."""
    from matplotlib.colors import LogNorm

    live = solution.live
    peaks = beliefs.max(axis=0).toarray().ravel()[live]
    faintest = _FAINTEST * min(1.0, 10 * peaks.max()) or _FAINTEST  # A belief may be spread over very many states.
    likeliest = np.argsort(-peaks, kind="stable")[: np.clip((peaks > faintest).sum(), 1, _MOST_ROWS)]
    states = live[np.sort(likeliest)]
    shades = np.maximum(beliefs[:, states].toarray().T, faintest)
    ax.imshow(shades, cmap="Greys", norm=LogNorm(faintest, 1), aspect="auto", interpolation="nearest")
    rows = range(0, len(states), -(-len(states) // _MOST_NAMES))
    ax.set_yticks(rows, [wrapped(solution.space.variables[states[row]], 32, 1) for row in rows], fontsize="small")
    ax.set(xlabel="step", ylabel="state")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]

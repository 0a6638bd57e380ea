import io
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba

import pldp
from pldp.pictures.colours import PALETTE

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_one_dimension_draws_the_value_by_action(tiger):
    solution, ax = pldp.solve(tiger), pyplot.subplots()[1]
    assert pldp.plot(solution, ax) is ax and legend(ax) == list(tiger.action_names)
    for line in ax.lines:
        x, y = line.get_xydata()[np.isfinite(line.get_xydata()).all(axis=1)].T
        assert y == pytest.approx(solution.value(np.column_stack([x, 1 - x])))


def test_a_jump_has_a_dot_and_a_ring(reservoir):
    ax = pldp.plot(pldp.solve(reservoir, horizon=1))
    marks = {
        (*line.get_xydata()[0].round(6), line.get_markerfacecolor() == "white")
        for line in ax.lines
        if line.get_marker() == "o"
    }
    assert marks == {(20, -10, True), (20, 0, False), (25, 0, True), (25, 6, False)}


def test_the_triangle_has_the_colour_of_each_corners_action(pump):
    solution = pldp.solve(pump)
    image = pldp.plot(solution).images[0].get_array()
    for pixel, state in ((image[2, 6], "good"), (image[2, -7], "worn"), (image[-8, 250], "failing")):
        assert tuple(pixel) == to_rgba(PALETTE[pump.action_names.index(solution.action(state))])


def test_slices():
    solution = pldp.solve(pldp.load(pldp.example("economy")), horizon=5)
    ax = pldp.plot(solution, variables=["goods", "energy"], at={"food": 0.1}, step=1)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")) == ("goods", "energy", "food = 0.1")
    assert pldp.plot(solution, at={"housing": 0.2}).get_title("left") == "housing = 0.2"
    with pytest.raises(pldp.ModelError, match="independently"):
        pldp.plot(solution, variables=["goods", "energy"], at={"food": 0.1, "housing": 0.1})
    flat = pldp.solve(pldp.load(Path(__file__).parents[1] / "fixtures/v1/every-form.toml"), horizon=2)
    assert legend(pldp.plot(flat)) == ["drift", "test"]


def test_bounds_against_time(pump):
    solution = pldp.solve(pump, method="search")
    upper, lower = pldp.plot_bounds(solution).lines
    assert (lower.get_ydata()[-1], upper.get_ydata()[-1]) == pytest.approx(solution.bounds())


def test_the_tigers_graph_and_names_that_stay_text(tiger):
    names = ['say "hi" \\N', "$\\bad{$", "_x"]
    model = pldp.POMDP(
        transitions=tiger.transitions,
        observations=tiger.observations,
        rewards=tiger.rewards,
        discount=0.95,
        action_names=names,
    )
    solution = pldp.solve(model)
    graph = pldp.policy_graph(model, solution)
    assert len(graph.actions) == 5 and graph.value == pytest.approx(19.37137, abs=1e-5)
    assert r'label="say \"hi\" \\N", peripheries=2' in graph.dot()
    ax = pldp.plot(solution)
    ax.figure.savefig(io.BytesIO())
    assert len(legend(ax)) == 3


def test_a_graph_says_what_its_limit_left_out(tiger):
    solution = pldp.solve(tiger)
    with pytest.warns(UserWarning, match="the 3 nodes nearest to the start; 2 more were left out"):
        graph = pldp.policy_graph(tiger, solution, max_nodes=3)
    assert set(graph.actions.values()) == {"listen"} and graph.left_out == 2
    assert graph.value == pldp.policy_graph(tiger, solution).value
    assert "2 more nodes" in graph.dot() and graph.dot().count("-> more") == 2


def test_a_rare_huge_cost_does_not_blur_a_graphs_value():
    rare, discount = 1e-9, 0.99
    moves = [[[1 - rare, rare, 0], [0, 0, 1], [0, 0, 1]]]
    model = pldp.POMDP(
        transitions=moves, observations=[[[1]] * 3], costs=[[0, 1e9, 0.5]], discount=discount, start=[1, 0, 0]
    )
    truth = discount * rare * (1e9 + discount * 0.5 / (1 - discount)) / (1 - discount * (1 - rare))
    assert pldp.policy_graph(model, pldp.solve(model)).value == pytest.approx(truth, rel=1e-9)


def test_integer_variables_and_families():
    depot, seats = (pldp.solve(pldp.load(pldp.example(name)), 0.1) for name in ("depot", "seats"))
    assert sorted(label.get_text() for label in pldp.plot(depot).texts) == ["dear = 0", "dear = 1"]
    assert [label.get_text() for label in pldp.plot(depot, at={"dear": 1}).texts] == ["dear = 1"]
    assert pldp.plot(depot, variables=["stock", "dear"]).get_ylim() == (-0.5, 1.5)
    ax, scale = pldp.plot(seats, step=0).figure.axes
    assert [label.get_text() for label in ax.get_legend().get_texts()] == ["close"]
    assert (scale.get_ylabel(), [label.get_text() for label in scale.get_yticklabels()]) == (
        "fare",
        ["30", "35", "40", "45"],
    )
    assert "converged" not in ax.get_title("right")
    assert "not converged" in pldp.plot(pldp.solve(pldp.load(pldp.example("depot")), time_limit=0)).get_title("right")


def guess(costs, start=None, names=None):
    """One decision, after which the process ends in an added last state."""
    actions, states = np.shape(costs)
    return pldp.POMDP(
        transitions=[[np.eye(states + 1)[-1]] * (states + 1)] * actions,
        observations=[np.ones((states + 1, 1))] * actions,
        costs=np.column_stack([costs, np.zeros(actions)]),
        discount=0.5,
        start=[*(start or [1 / states] * states), 0],
        state_names=names,
        action_names=["wait", "treat"],
    )


def test_thresholds_against_the_step():
    solution = pldp.solve([guess([[1, 0], [0, price]]) for price in (1, 3, 0.25)])
    ax = pldp.plot(solution)
    assert (ax.get_xlabel(), legend(ax)) == ("step", ["wait", "treat"])
    assert [path.vertices[:, 1].max() for path in ax.collections[0].get_paths()] == pytest.approx([0.5, 0.75, 0.2])
    first = pldp.plot(solution, step=0)
    assert (first.get_ylabel(), first.get_title("right")) == ("expected cost", "step 0 of 3")


def test_zoom_to_a_small_risk():
    line = guess([[199, 0], [0, 1]])  # Treat from a risk of 1 in 200.
    assert pldp.plot(pldp.solve(line, horizon=1)).get_xlim() == pytest.approx((0, 0.0075))
    assert pldp.plot(pldp.solve(line, horizon=2)).get_ylim() == pytest.approx((0, 0.0075))
    ax = pldp.plot(pldp.solve(guess([[0, 199, 999], [1, 0, 0]], names=["well", "ill", "worse", "out"]), horizon=1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("P(ill)", "P(worse)") and "elsewhere: treat" in ax.get_title("left")
    waiting = (ax.images[0].get_array() == to_rgba(PALETTE[0])).all(axis=2).mean()
    assert waiting > 0.2 and waiting * ax.get_xlim()[1] * ax.get_ylim()[1] == pytest.approx(0.005 * 0.001 / 2, rel=0.02)


def test_one_colour_gives_episodes_or_says_so(tmp_path):
    solution = pldp.solve(guess([[2, 2, 2], [1, 1, 1]], start=[0.7, 0.3, 0]), horizon=5)
    ax = pldp.plot(solution)
    actions, beliefs = ax.child_axes
    assert legend(ax) == ["treat"] and [bar.get_width() for bar in actions.patches] == [1] * 10
    assert beliefs.images[0].get_array().tolist() == [[0.7], [0.3]]
    solution.save(tmp_path / "s.pldp")
    assert "one action" in pldp.plot(pldp.load_solution(tmp_path / "s.pldp")).get_title("left")


def test_long_names_do_not_overprint():
    names = [f"State(x=0, y=2, rocks=(False, True, False, True), cost=$\\bad{{$, number={n})" for n in range(4)]
    ax = pldp.plot(pldp.solve(guess([[0, 2, 2], [1, 1, 1]], names=names), horizon=2))
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in (*ax.texts, ax._left_title, ax.get_legend())]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5


def test_a_policy_with_a_memory_is_drawn_as_episodes(tiger):
    solution = pldp.evaluate(tiger, "open_right if observed('growl_left') else listen")
    ax = pldp.plot(solution)
    assert "simulated episodes" in ax.get_title("left")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["listen", "open_right"]
    with pytest.raises(pldp.ModelError, match="only as simulated episodes"):
        pldp.plot(solution, step=0)

import io
import zipfile

import numpy as np
import pytest

import pldp
from pldp.base.wrapper import unwrap
from pldp.cli.summary import summary


def decision(price=1.0, end_cost=0.0):
    """Decide between two hypotheses, or pay to learn the truth. The end lies between them."""
    stop = [[0, 1, 0]] * 3
    return pldp.POMDP(
        transitions=[np.eye(3), stop, stop],
        observations=[np.eye(3)] * 3,
        costs=[[price, end_cost, price], [0, 0, 10], [5, 0, 0]],
        discount=0.9,
        start=[0.5, 0, 0.5],
        state_names=["H0", "done", "H1"],
        action_names=["look", "say_H0", "say_H1"],
    )


def rounded(intervals):
    return [(round(low, 4), round(high, 4), action) for low, high, action in intervals]


# With p = P(H0), the three actions cost 5p, 1 and 10(1 − p).
THRESHOLDS = [(0, 0.2, "say_H1"), (0.2, 0.9, "look"), (0.9, 1, "say_H0")]


@pytest.mark.parametrize("method", ["envelope", "partition"])
def test_ends_are_left_out_even_without_the_model(method, tmp_path):
    pldp.solve(decision(), 1e-6, method=method).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    assert rounded(solution.intervals()) == THRESHOLDS
    printed = "\n".join(summary(unwrap(solution)))
    assert "while the process has not ended" in printed and printed.count(" P(H0) ") == 3


def test_a_list_of_models_has_the_ends_of_all_its_steps():
    solution = pldp.solve([decision(), decision(2), decision(9)])
    assert rounded(solution.intervals(2)) == [(0, 0.6667, "say_H1"), (0.6667, 1, "say_H0")]
    with pytest.raises(pldp.ModelError, match="one dimension"):
        pldp.solve([decision(), decision(end_cost=1)]).intervals()
    with pytest.raises(pldp.ModelError, match="the step"):
        solution.intervals(3)


def test_programs(reservoir):
    solution = pldp.solve(reservoir, horizon=2)
    for low, high, action in solution.intervals(1):
        assert set(solution.action(np.linspace(low, high, 9)[1:-1, None], 1)) == {action}
    assert len(solution.intervals(1)) > 1
    seats = pldp.solve(pldp.load(pldp.example("seats")), 0.1)
    listed = [action for low, high, action in seats.intervals(4) for _ in range(int(low), int(high) + 1)]
    assert listed == seats.action(np.arange(31)[:, None], 4).tolist()
    with pytest.raises(pldp.ModelError, match="one variable"):
        pldp.solve(pldp.load(pldp.example("depot")), time_limit=0).intervals()


@pytest.mark.parametrize("ends", [[3], [-1], [1, 1], [1.0], [[1]], [True], 1])
def test_damaged_ends_are_refused(tmp_path, ends):
    pldp.solve(decision(), horizon=1).save(tmp_path / "s.pldp")
    np.save(stored := io.BytesIO(), np.array(ends))
    with zipfile.ZipFile(tmp_path / "s.pldp") as good, zipfile.ZipFile(tmp_path / "bad.pldp", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, stored.getvalue() if name == "ends.npy" else good.read(name))
    with pytest.raises(pldp.ModelError, match=r"damaged \(its ends"):
        pldp.load_solution(tmp_path / "bad.pldp")


def test_a_rule_that_was_followed_from_the_start_has_intervals():
    arrays = {"transitions": [np.eye(2)] * 2, "observations": [[[0.7, 0.3], [0.2, 0.8]]] * 2, "discount": 0.5}
    model = pldp.POMDP(**arrays, costs=[[1, 1], [0, np.inf]], state_names=["dry", "wet"], action_names=["wait", "go"])
    rule = "wait if wet > 0 or min(dry, 2 * wet) > 0.3 else go"
    assert pldp.evaluate(model, rule).intervals() == [(0, 1, "wait"), (1, 1, "go")]
    with pytest.raises(pldp.ModelError, match="acts on what was observed"):
        pldp.evaluate(model, "wait if observed('0') else wait").intervals()

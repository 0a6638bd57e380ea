"""A model that is multiplied out only on demand is the same model as one that is multiplied out at once."""

import contextlib
import itertools
import json
import math
import pickle

import numpy as np
import pytest

import pldp
from pldp.base.loading import watched_by
from pldp.base.wrapper import unwrap
from pldp.cli.modelling import info
from pldp.cli.summary import summary
from pldp.files.models import pomdpx_factors, pomdpx_reader
from pldp.models.pomdp.data import reachable_of

SIZES = {"a": 2, "z": 2, "seen0": 6, "seen1": 6, "room0": 2, "room1": 2, "hid0": 6, "hid1": 6, "coin0": 2, "coin1": 2}


def table(tag, name, parents, numbers):
    count, kind = len(parents) + (tag == "CondProb"), "ProbTable" if tag == "CondProb" else "ValueTable"
    return (
        f"<{tag}><Var>{name}</Var><Parent>{' '.join(parents) or 'null'}</Parent><Parameter><Entry>"
        f"<Instance>{'- ' * count}</Instance><{kind}>{' '.join(map(str, np.ravel(numbers)))}</{kind}>"
        f"</Entry></Parameter></{tag}>\n"
    )


def document(variables, start, moves, sensing, rewards):
    return (
        f"<pomdpx><Discount>0.6</Discount><Variable>{variables}</Variable>\n"
        f"<InitialStateBelief>{start}</InitialStateBelief>\n<StateTransitionFunction>{moves}</StateTransitionFunction>"
        f"<ObsFunction>{sensing}</ObsFunction><RewardFunction>{rewards}</RewardFunction></pomdpx>"
    )


def state(name, size, visible):
    names = f'vnamePrev="{name}0" vnameCurr="{name}1"'
    return f'<StateVar {names} fullyObs="{visible}"><NumValues>{size}</NumValues></StateVar>'


OTHERS = (
    '<ObsVar vname="z"><NumValues>2</NumValues></ObsVar><ActionVar vname="a"><NumValues>2</NumValues></ActionVar>'
    '<RewardVar vname="r0"/><RewardVar vname="r1"/><RewardVar vname="r2"/>'
)


def random_text(seed):
    """144 states. `seen` and `hid` each start among two of their six values, and never leave those."""
    rng = np.random.default_rng(seed)
    inside = {name: rng.permutation(6) < 2 for name in ("seen", "hid")}

    def conditional(name, *parents):
        shape = [SIZES[variable] for variable in (*parents, name)]
        numbers = rng.random(shape) * (rng.random(shape) < 0.6)
        numbers[..., inside.get(name[:-1], np.array([True, False])).argmax()] += 0.1
        if (kept := inside.get(name[:-1])) is not None:
            numbers[kept if parents else ...] *= kept
        return table("CondProb", name, parents, (numbers / numbers.sum(axis=-1, keepdims=True)).round(6))

    moves = [
        ("seen1", "seen0", "a", "hid0"),
        ("hid1", "hid0", "seen1"),
        ("room1", "a", "room0"),
        ("coin1", "coin0", "room1"),
    ]
    terms = [("a", "hid0", "seen0"), ("a", "coin0", "seen1"), ("z", "hid1")]
    return document(
        "".join(state(name, SIZES[name + "0"], name in ("seen", "room")) for name in ("hid", "seen", "coin", "room"))
        + OTHERS,
        "".join(conditional(name) for name in ("seen0", "room0", "hid0", "coin0")),
        "".join(conditional(*names) for names in moves),
        conditional("z", "a", "hid1", "coin1"),
        "".join(
            table("Func", f"r{n}", parents, rng.normal(size=math.prod(SIZES[name] for name in parents)))
            for n, parents in enumerate(terms)
        ),
    )


def chain_text(size, last, reward=1.0):
    """One variable that counts from 0 up to `last`."""
    moves = np.eye(size)[np.minimum(np.arange(size) + 1, last)]
    return document(
        state("x", size, False) + OTHERS,
        table("CondProb", "x0", [], np.eye(size)[0]),
        table("CondProb", "x1", ["x0"], moves),
        table("CondProb", "z", [], [0.5, 0.5]),
        "".join(table("Func", name, ["x0"], np.eye(size)[-1] * reward) for name in ("r0", "r1")),
    )


@pytest.fixture
def lazily(read, monkeypatch):
    def load(text, **options):
        with monkeypatch.context() as patch:
            patch.setattr(pomdpx_reader, "_MOST_EAGER_STATES", 0)
            patch.setattr(pomdpx_factors, "_ROWS_AT_ONCE", 7)
            return read(text, "model.pomdpx", **options)

    return load


@pytest.fixture
def pair(read, lazily):
    def load(seed):
        lazy, flat = lazily(random_text(seed)), read(random_text(seed), "model.pomdpx")
        assert unwrap(lazy).deferred and not unwrap(flat).deferred
        return lazy, flat

    return load


def same(one, other):
    return np.array_equal(one.toarray(), other.toarray())


@pytest.mark.parametrize("seed", range(12))
def test_the_part_has_the_numbers_of_the_whole(pair, seed):
    lazy, flat = map(unwrap, pair(seed))
    part, expected = reachable_of([lazy])[0], reachable_of([flat])[0]
    assert np.array_equal(part.states, expected.states) and "tables" not in vars(lazy)
    assert same(part.tables.transitions, expected.tables.transitions)
    assert same(part.tables.observations, expected.tables.observations[:, part.observations])
    assert part.tables.observations.nnz == expected.tables.observations.nnz
    assert np.array_equal(part.tables.costs, expected.tables.costs)
    assert np.array_equal(part.tables.start, expected.tables.start)
    assert part.cost_range[0] <= flat.costs.min() and flat.costs.max() <= part.cost_range[1]


def test_the_model_has_all_its_states(pair):
    lazy, flat = pair(0)
    copy = pickle.loads(pickle.dumps(lazy))
    assert (lazy.state_names, lazy.observation_names) == (flat.state_names, flat.observation_names)
    assert np.array_equal(lazy.start, flat.start) and np.array_equal(lazy.rewards, flat.rewards)
    assert all(map(same, lazy.transitions + lazy.observations, flat.transitions + flat.observations))
    assert unwrap(lazy).fingerprint == unwrap(copy).fingerprint == unwrap(flat).fingerprint


@pytest.mark.parametrize(("seed", "horizon"), list(itertools.product(range(3), (None, 3))))
def test_a_search_needs_only_the_part_and_its_bounds_hold_at_every_state(pair, seed, horizon):
    lazy, flat = pair(seed)
    found = pldp.solve(lazy, 0.05, horizon=horizon, method="search")
    lower, upper = found.bounds(np.eye(144))
    assert found.converged and found.action() in lazy.action_names and found.action() in "".join(summary(unwrap(found)))
    assert "144" in repr(lazy) and "converged" in repr(found) and found.bounds(lazy.state_names[5])[0] == lower[5]
    assert "tables" not in vars(unwrap(lazy))

    # Seeing the state is no worse than the optimum, and repeating one action is no better.
    seeing, blind, moves = np.zeros(144), np.zeros((2, 144)), np.array([m.toarray() for m in flat.transitions])
    for _ in range(horizon or 100):
        seeing = (flat.rewards + 0.6 * moves @ seeing).max(axis=0)
        blind = flat.rewards + 0.6 * np.einsum("ast,at->as", moves, blind)
    assert (lower <= seeing + 1e-12).all() and (blind.max(axis=0) <= upper + 1e-12).all()
    other = pldp.solve(flat, 0.05, horizon=horizon, method="search").bounds()
    assert max(other[0], found.bounds()[0]) <= min(other[1], found.bounds()[1])


def test_auto_leaves_a_large_model_as_factors(read):
    flags = [f"f{n}_" for n in range(16)]
    text = document(
        "".join(state(name, 2, True) for name in flags) + OTHERS,
        "".join(table("CondProb", name + "0", [], [0, 1]) for name in flags),
        "".join(table("CondProb", name + "1", [name + "0"], np.eye(2)) for name in flags),
        table("CondProb", "z", [], [0.5, 0.5]),
        table("Func", "r0", ["a"], [1, 2]),
    )
    model = read(text, "flags.pomdpx")
    solution = pldp.solve(model)
    assert solution.value() == pytest.approx(2 / 0.4) and solution.action() == "a1" and solution.converged
    assert len(model.start) == 2**16 and "tables" not in vars(unwrap(model))


def test_saved_solutions_are_checked_without_multiplying_out(pair, tmp_path):
    lazy, flat = pair(1)
    found, points = pldp.solve(lazy, 0.05, method="search"), np.random.default_rng(0).dirichlet(np.ones(144), 5)
    for name, model in (("found.policy", flat), ("found.pldp", lazy)):
        found.save(tmp_path / name)
        again = pldp.load_solution(tmp_path / name, model)
        assert again.value() == pytest.approx(found.value())
    assert np.array_equal(again.bounds(points), found.bounds(points)) and again.bounds() == found.bounds()
    assert pldp.verify(lazy, again).ok and "tables" not in vars(unwrap(lazy))
    assert pldp.verify(lazy, pldp.solve(flat, 0.05, method="search")).ok


def test_the_steps_may_have_models_with_other_parts(pair):
    (one, flat_one), (two, flat_two) = pair(0), pair(1)
    found = pldp.solve([one, two, flat_one], 0.01, method="search")
    assert found.bounds() == pldp.solve([flat_one, flat_two, flat_one], 0.01, method="search").bounds()


def test_a_large_or_deep_part_is_not_kept(lazily, monkeypatch):
    assert len(unwrap(lazily(chain_text(80, 9))).deferred.part.states) == 10
    assert unwrap(lazily(chain_text(80, 10))).deferred is None
    monkeypatch.setattr(pomdpx_factors, "_DEPTH", 5)
    assert unwrap(lazily(chain_text(80, 9))).deferred is None


def test_the_cost_range_holds_for_a_table_too_large_to_list(lazily, monkeypatch):
    monkeypatch.setattr("pldp.files.models.wildcard_table._MOST_LISTED", 0)
    assert unwrap(lazily(chain_text(80, 3, 7.0))).deferred.part.cost_range == (-14, 0)


def test_faults_out_of_reach_are_refused_at_once(lazily):
    with pytest.raises(pldp.ModelError, match=r"model\.pomdpx: line 4: .*'s15' sum to 2"):
        lazily(
            chain_text(16, 1).replace(
                "0.0</ProbTable></Entry></Parameter></CondProb>\n</St",
                "1</ProbTable></Entry></Parameter></CondProb>\n</St",
            )
        )
    with pytest.raises(pldp.ModelError, match="the rewards must be finite"):
        lazily(chain_text(16, 1, 9e99))


def test_a_model_too_large_to_multiply_out_says_so_when_asked(lazily, monkeypatch):
    monkeypatch.setattr("pldp.files.models.wildcard_table.MOST_ENTRIES", 100)
    model = lazily(chain_text(80, 3))
    with pytest.raises(pldp.ModelError, match=r"model\.pomdpx: line 4: a table would hold 160 entries"):
        _ = model.transitions


def test_the_fingerprint_of_the_factors(read, lazily):
    def digest(text, **options):
        return unwrap(lazily(text, **options)).factor_fingerprint

    text = chain_text(80, 3)
    assert digest(text) == digest(text.replace("\n", "\n\n<!-- moved -->"))
    others = [chain_text(80, 4), chain_text(80, 3, 2.0), text.replace("0.5 0.5", "0.4 0.6")]
    assert len({digest(text), digest(text, discount=0.5), *map(digest, others)}) == 5
    assert unwrap(read(text, "model.pomdpx")).factor_fingerprint is None


def test_info_describes_the_part(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(pomdpx_reader, "_MOST_EAGER_STATES", 0)
    (path := tmp_path / "chain.pomdpx").write_text(chain_text(80, 3))
    info(path, json=True)
    facts = json.loads(capsys.readouterr().out)
    assert facts["states"] == 80 and facts["transitions"] >= 80
    monkeypatch.delattr(pomdpx_factors.Factors, "whole")
    info(path)
    assert "states that the start can reach  4" in capsys.readouterr().out


def test_multiplying_out_later_reports_progress(lazily):
    model, seen = lazily(chain_text(80, 3)), []
    with watched_by(lambda state: contextlib.nullcontext(seen.append(state))):
        assert len(model.transitions) == len(model.observations) == 2
    assert [(state.name[-12:], state.step) for state in seen] == [("model.pomdpx", "averaging the rewards")]

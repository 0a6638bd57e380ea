from pathlib import Path

import numpy as np
import pytest
from oracles import over_histories, random_pomdp

import pldp

FERRY = (Path(__file__).parents[1] / "fixtures/ferry.pomdpx").read_text()


def test_factors_multiply_out(read):
    model = read(FERRY, "ferry.pomdpx")
    assert model.state_names == ("s0_calm", "s0_storm", "s1_calm", "s1_storm")
    assert model.observation_names == ("s0_high", "s0_low", "s1_high", "s1_low")
    assert model.start == pytest.approx([0.45, 0.05, 0.1, 0.4])
    assert np.allclose(
        model.transitions[1].toarray(), [[0, 0, 0.8, 0.2], [0, 0, 0.5, 0.5], [0.8, 0.2, 0, 0], [0.3, 0.7, 0, 0]]
    )
    assert np.allclose(model.observations[0].toarray(), np.kron(np.eye(2), [[0.9, 0.1], [0.25, 0.75]]))
    assert np.allclose(model.rewards, [[0, 0, 0, 0], [2, -1, 2, -3]])


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_fully_observed_variables_are_known_at_the_start(read, method):
    model = read(FERRY, "ferry.pomdpx")
    expected = sum(over_histories([model] * 3, x) for x in ([0.9, 0.1, 0, 0], [0, 0, 0.2, 0.8])) / 2
    assert expected > over_histories([model] * 3, model.start) + 0.1
    solution = pldp.solve(model, 1e-8, horizon=3, method=method)
    assert solution.value() == pytest.approx(expected) and pldp.verify(model, solution).ok
    run = pldp.simulate(model, solution)
    assert abs(run.mean - expected) < 4 * run.standard_error
    assert pldp.policy_graph(model, solution).value == pytest.approx(expected)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
def test_encodings_and_a_malformed_namespace(read, encoding):
    text = "\r\n" + FERRY.replace("calm", "calmé").replace('version="1.0">', "xmlns:='x' xsi:a='b'>")
    assert read(text.encode(encoding), "ferry.xml").state_names[0] == "s0_calmé"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('sky1</Parent><Parameter type="TBL">', 'sky1</Parent><Parameter type="DD">', "line 32: decision diagrams"),
        ("<pomdpx ", '<!DOCTYPE p [<!ENTITY a "b">]><pomdpx ', "line 2: XML entities are not supported"),
        ("storm s1 *", "strom s1 *", "line 24: .* did you mean 'storm'"),
        ("0.8 0.2 0.3 0.7", "0.8 0.2 0.3", "line 23: .* needs 4 numbers but has 3"),
        ("0.8 0.2 0.3 0.7", "0.8 0.1 0.3 0.7", "line 23: .* given 'sky0' = 'calm'.* sum to 0.9"),
        ("<Parent>null", "<Parent>sky0", "depends on itself|entries for"),
        ("<Parent>sky1", "<Parent>sky0", "line 32: 'sky0' cannot be a parent"),
        ("ObsFunction>", "ObsFuntion>", "did you mean 'ObsFunction'"),
        ("fullyObs", "fullyobs", "did you mean 'fullyObs'"),
        ("<NumValues>2", "<NumValues>4000000", "too large"),
        ("</Variable>", "", "not valid XML"),
        ("<Description>", "<Description>" + "<a>" * 99, "nested"),
    ],
    ids=range(12),
)
def test_refusals(read, old, new, message):
    with pytest.raises(pldp.ModelError, match=message):
        read(FERRY.replace(old, new), "ferry.pomdpx")


@pytest.mark.filterwarnings("ignore:POMDPX has only rewards")
@pytest.mark.parametrize("name", ["m.pomdp", "m.pomdpx", "m.POMDP.gz"])
@pytest.mark.parametrize("seed", range(4))
def test_written_models_read_back(tmp_path, seed, name):
    model = random_pomdp(seed, "tiny" if seed > 1 else "zeros")
    pldp.save(model, tmp_path / name)
    back = pldp.load(tmp_path / name)
    assert (
        back.discount == model.discount
        and (back.rewards == model.rewards).all()
        and np.allclose(back.start, model.start)
    )
    for one, other in zip(back.transitions + back.observations, model.transitions + model.observations, strict=True):
        assert np.allclose(one.toarray(), other.toarray(), rtol=1e-14, atol=0)


@pytest.mark.parametrize("name", ["m.pomdp", "m.pomdpx"])
def test_names_that_a_format_cannot_hold_are_changed_with_a_warning(tiger, tmp_path, name):
    model = pldp.POMDP(
        transitions=tiger.transitions,
        observations=tiger.observations,
        rewards=tiger.rewards,
        action_names=["a <b>", "a #b:", "reset"],
    )
    with pytest.warns(UserWarning, match="names were changed"):
        pldp.save(model, tmp_path / name)
    assert (pldp.load(tmp_path / name).rewards == tiger.rewards).all()

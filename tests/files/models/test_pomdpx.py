import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracles import over_histories, random_pomdp

import pldp

FERRY = (Path(__file__).parents[2] / "fixtures/ferry.pomdpx").read_text()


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
        ("fullyObs", "fullyObserved", "line 7: .* did you mean 'fullyObs'"),
        ("<ValueEnum>calm", "<fullyObs>true</fullyObs><ValueEnum>calm", "line 6: .* part of the model"),
        ("Discount>", "discount>", "line 4: .* did you mean 'Discount'"),
        ("Entry>", "Entyr>", "line 15: .* did you mean 'Entry'"),
        ("Entry>", "Row>", "line 15: .* 'Row' in <Parameter>, which seems to hold part of the model"),
        ("InitialStateBelief>", "Prior>", "line 13: .* part of the model"),
        ("<RewardVar ", "<Payoff ", "line 10: .* part of the model"),
        ("<Variable>", "<Variable><Discount>0.5</Discount>", "line 5: .* part of the model"),
        ("<RewardVar ", "<TerminalStateRewardVar ", "line 10: terminal state rewards are not supported"),
        ("0 4<", "0 <b>4</b><", "line 38: unknown element 'b'"),
        ("A ferry", "A &ferry;", "line 3: XML entities are not supported"),
        ("<pomdpx ", '<!DOCTYPE p [<!-- -- --><!ENTITY a "b">]><pomdpx ', "line 2: XML entities are not supported"),
        ("</pomdpx>", "</pomdpx>\nand\n<Discount>0.5</Discount>", "line 46: not valid XML"),
        ("</Variable>", "</Variable><!-- ", "line 12: not valid XML"),
        ("0 4<", "0,4<", "line 38: the comma in '0,4' may lie inside a number"),
        ("0 4<", "0,5, 4<", "line 38: the comma in '0,5,'"),
        ("0 4<", "1,000.5<", "line 38: the comma"),
        ("0 4<", "1.000,5<", "line 38: the comma"),
        ("0 4<", "0,,4<", "line 38: a number is missing"),
        ("0 4<", "0 <!-- a\n--- b -->\nfour<", "line 40: 'four' is not a number"),
    ],
    ids=range(32),
)
def test_refusals(read, old, new, message):
    with pytest.raises(pldp.ModelError, match=message):
        read(FERRY.replace(old, new), "ferry.pomdpx")


SLIPS = [
    ("A ferry", "Ferries & R&D, p < 1, &amp; &#65; <![CDATA[ & <!-- ]]>"),
    ("<Variable>", "<!------ a -- b <Discount> & ---><Variable>"),
    ('fullyObs="true"', "fullyObs=true"),
    ('vname="fare"/>', "vname = fare/>"),
    ('<pomdpx version="1.0">', """<pomdpx version=1.0 id='a "&" <b>'by="me" from=http://a/b?c&d>"""),
    ("</pomdpx>", "</pomdpx> Made by <me@home> & co. <!-- <Discount> --> </pomdpx> The end."),
    ("<?xml", "<!-- first --><?xml"),
    ("0.8 0.2 0.3 0.7", "0.8, 0.2,0.3 ,0.7,"),
    ("0 1 1 0", "0,1,1,0"),
    ("0 4<", "0, 4<"),
    ("<Var>sky0</Var><Parent>bank0", "<Var>sky1</Var><Parent>bank1"),
    ("<Var>bank0", "<Var>bank1"),
]


def same(model, other):
    return (
        model._inner.fingerprint == other._inner.fingerprint
        and (model.start == other.start).all()
        and model._inner.space == other._inner.space
    )


@pytest.mark.parametrize(("old", "new"), SLIPS, ids=range(len(SLIPS)))
def test_as_people_write_it(read, old, new):
    assert old in FERRY
    with warnings.catch_warnings(action="error"):
        assert same(read(FERRY.replace(old, new), "ferry.pomdpx"), read(FERRY, "ferry.pomdpx"))


def test_lines_keep_their_numbers_in_a_mended_file(read):
    text = FERRY.replace("storm s1 *", "strom s1 *").replace("<Discount>", "<!-- --\n-- --><Discount a=\n1 b='&\n'>")
    for old, new in SLIPS:
        text = text.replace(old, new)
    with pytest.raises(pldp.ModelError, match="line 27: 'strom'"):
        read(text, "ferry.pomdpx")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Discount>", "<Horizon>5</Horizon><Discount>", "line 4: the unknown element 'Horizon'"),
        ("Description>", "description>", "line 3: the unknown element 'description'"),
        ("<Entry>", "<Comment>a <b>c</b></Comment><Entry>", "line 15: the unknown element 'Comment'"),
        ("<CondProb>", "<CondProb><Description/>", "line 14: the unknown element 'Description'"),
        ("<StateVar ", "<StateVar vname='x' ", "line 6: the unknown attribute 'vname'"),
    ],
)
def test_what_is_no_part_of_the_model_gets_one_warning(read, old, new, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert same(read(FERRY.replace(old, new), "ferry.pomdpx"), read(FERRY, "ferry.pomdpx"))
    assert len(caught) == 1


@pytest.mark.parametrize("section", ["", "<InitialStateBelief/>"])
def test_only_a_fully_observed_model_needs_no_start(read, section):
    text = FERRY[: FERRY.index("<InitialStateBelief>")] + section + FERRY[FERRY.index("<StateTransitionFunction>") :]
    model = read(text.replace('"sky1"', '"sky1" fullyObs="true"'), "ferry.pomdpx")
    assert model.start.tolist() == [0.25] * 4
    assert pldp.solve(model, horizon=1).value() == pytest.approx((2 + 0 + 2 + 0) / 4)
    with pytest.raises(pldp.ModelError, match="InitialStateBelief"):
        read(text, "ferry.pomdpx")


def test_writing_costs_warns_of_sarsop(tiger, pump, tmp_path):
    with pytest.warns(UserWarning, match=r"SARSOP ignores 'values: cost' .* POMDPX"):
        pldp.save(pump, tmp_path / "costs.pomdp")
    assert (pldp.load(tmp_path / "costs.pomdp").costs == pump.costs).all()
    with warnings.catch_warnings(action="error"):
        pldp.save(tiger, tmp_path / "rewards.pomdp")


@pytest.mark.filterwarnings("ignore:POMDPX has only rewards", "ignore:SARSOP ignores")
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


@pytest.mark.parametrize("flag", ["1", "True"])
def test_a_flag_that_sarsop_reads_otherwise_is_warned_of(read, flag):
    with pytest.warns(UserWarning, match=rf"ferry\.pomdpx: line 7: fullyObs='{flag}' .* SARSOP reads it as false"):
        model = read(FERRY.replace('fullyObs="true"', f'fullyObs="{flag}"'), "ferry.pomdpx")
    assert len(model.observation_names) == 4


def test_two_tables_of_one_reward_variable_add_up_and_one_without_is_warned_of(read):
    first, second = re.findall(r'<RewardVar vname="(\w+)"', FERRY)
    with pytest.warns(UserWarning, match=f"the reward variable '{second}' has no <Func>"):
        model = read(FERRY.replace(f"<Var>{second}<", f"<Var>{first}<"), "ferry.pomdpx")
    assert np.allclose(model.rewards, [[0, 0, 0, 0], [2, -1, 2, -3]])

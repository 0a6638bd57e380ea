import gzip
import warnings

import numpy as np
import pytest

import pldp

HEAD = "discount: 0.9\nvalues: reward\nstates: a b c\nactions: go r\nobservations: u v\n"
BODY = "T: * identity\nO: * uniform\nR: go : b : * : * 5\n"
MDP = "discount: 0.5 values: reward states: 2 actions: 1 T: 0 identity\n"


def dense(matrices):
    return np.array([matrix.toarray() for matrix in matrices])


@pytest.mark.parametrize("seed", range(40))
def test_random_statements_against_a_dense_table(read, seed):
    """Every form, with wildcards, names and indices, where the last write wins."""
    random = np.random.default_rng(seed)
    names = {"T": ["go r", "a b c", "a b c"], "O": ["go r", "a b c", "u v"], "R": ["go r", "a b c", "a b c", "u v"]}
    tables = {"T": np.tile(np.eye(3), (2, 1, 1)), "O": np.full((2, 3, 2), 0.5), "R": np.zeros((2, 3, 3, 2))}
    text = HEAD + "start: 0.2 0 .8\nT: * identity O: * uniform\n"
    for letter in random.choice(list("TORR"), 14):
        table = tables[letter]
        depth = random.integers(2, 5) if letter == "R" else random.integers(1, 3)
        where = [random.integers(-1, size) for size in table.shape[:depth]]
        words = [
            "*" if i < 0 else random.choice([str(i), names[letter][axis].split()[i]]) for axis, i in enumerate(where)
        ]
        block, head = (
            tuple(slice(None) if i < 0 else i for i in where),
            f"{letter}{random.choice([':', ' : '])}{' : '.join(words)}",
        )
        values, form = random.integers(-2, 3, table.shape[depth:]).astype(float), random.integers(4)
        if letter != "R":
            values = np.abs(values) + np.eye(table.shape[-1])[0]
            values /= values.sum(axis=-1, keepdims=True)
        if letter != "R" and form == 0:
            table[block], text = 1 / table.shape[-1], f"{text}{head} uniform\n"
        elif letter == "T" and form == 1 and depth == 2:
            table[block], text = [0.2, 0, 0.8], f"{text}{head} reset\n"
        elif letter != "R" and form == 2 and depth == 2:
            table[block], text = (values, text + "".join(f"{head} : {n} {value}\n" for n, value in enumerate(values)))
        else:
            table[block], text = values, f"{text}{head}\n{' '.join(map(str, values.ravel()))}\n"
    model = read(text)
    assert np.allclose(dense(model.transitions), tables["T"]) and np.allclose(dense(model.observations), tables["O"])
    assert np.allclose(model.rewards, np.einsum("ast,atz,astz->as", tables["T"], tables["O"], tables["R"]))


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("", [1, 1, 1]),
        ("start: uniform", [1, 1, 1]),
        ("start: b", [0, 1, 0]),
        ("start: 1", [0, 1, 0]),
        ("start: 1 0 0", [1, 0, 0]),
        ("start: a c", [1, 0, 1]),
        ("start include: 0 b", [1, 1, 0]),
        ("START  Exclude : a", [0, 1, 1]),
        ("start:\n.5 5e-1\n0.", [1, 1, 0]),
    ],
)
def test_starts(read, line, start):
    assert read(f"{HEAD}{line}\n{BODY}").start == pytest.approx(np.array(start) / sum(start))


ACCENTED = (HEAD + BODY).replace(" b", " usé") + "# coût…\n"


@pytest.mark.parametrize(
    "content",
    [
        ACCENTED.encode("utf-8-sig"),
        ACCENTED.encode("utf-16"),
        ACCENTED.encode("utf-16-be"),
        ACCENTED.encode("utf-32"),
        ACCENTED.replace("\n", "\r\n") + "\x1a",
        ACCENTED.replace("\n", "\r"),
        ACCENTED.replace(" ", "\u00a0"),
        ACCENTED.replace("é", "e\u0301", 1),
        ACCENTED.replace("\n", " ").replace(" : ", ":"),
        ACCENTED.replace("T:", "t:")
        .replace("states", "STATES")
        .replace("reward", "Rewards")
        .replace("identity", "Identity"),
        ACCENTED.replace(" 5", " + 0.5E+1"),
        gzip.compress(ACCENTED.encode()),
    ],
    ids=range(12),
)
def test_however_it_was_saved(read, content):
    with warnings.catch_warnings(action="error"):
        model = read(content)
    assert model.state_names == ("a", "usé", "c") and model.rewards.tolist() == [[0, 5, 0], [0, 0, 0]]


def test_a_legacy_code_page_is_remarked_on_only_where_it_matters(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(ACCENTED.encode("cp1252")).state_names[1] == "usé"
    with warnings.catch_warnings(action="error"):
        read((HEAD + BODY + "# 表 ソ").encode("shift-jis"))


def test_costs_signs_and_large_integers(read):
    model = read(
        HEAD.replace("reward", "cost") + BODY + "R: r : a : * : * - 1e2 R: r : c : * : * 3000000000 R: r : b : * : * −2"
    )
    assert model.sense == "cost" and model.costs.tolist() == [[0, 5, 0], [-100, -2, 3e9]]


def test_an_mdp_is_fully_observed(read):
    model = read(
        "discount: .5 values: cost states: 2 actions: 2 start: 1 T: 0 identity T: 1 uniform R: 0 1 9 9 4 R: 1 : * : 1 6"
    )
    assert (dense(model.observations) == np.eye(2)).all() and model.costs.tolist() == [[1, 4], [3, 3]]
    assert pldp.solve(model, 1e-9).value(np.eye(2)) == pytest.approx([2, 14 / 3])


def test_a_colon_before_the_number(read):
    model = read(
        HEAD + BODY + "T: go : a : a : 0.25\nT:go:a:b:7.5e-1 O: r : c : u : 1 O: r : c : 1 : 0\nR: r : c : * : u : - 2"
    )
    assert dense(model.transitions)[0, 0].tolist() == [0.25, 0.75, 0]
    assert dense(model.observations)[1, 2].tolist() == [1, 0] and model.rewards[1].tolist() == [0, 0, -2]


@pytest.mark.parametrize("end", [": * -3", ":*-3", ": * : -3", ": -3", ": - 3", "-3"])
def test_the_rewards_of_an_mdp(read, end):
    assert read(f"{MDP}R: 0 : 1 : 1{end}\nR: 0 : 0 : * : * 2").rewards.tolist() == [[2, -3]]


@pytest.mark.parametrize(
    ("end", "reward"),
    [("0:0-1", -0.5), ("0:1+4", 2), ("0:0-1e-1", -0.05), ("0:0- 1", -0.5), ("0-1-3", -2), ("a:u-1.5", -0.75)],
)
def test_a_sign_glued_to_an_index(read, end, reward):
    assert read(f"{HEAD}{BODY}R: r:0:{end}\nR: r:1:*:* 7").rewards[1].tolist() == [reward, 7, 0]


def test_a_name_that_holds_a_sign_stays_whole(read):
    model = read(HEAD.replace("u v", "u u-1") + BODY + "R: r : a : a : u+2 R: r : b : b : u-1 4")
    assert model.rewards[1].tolist() == [1, 2, 0]


def test_the_discount_and_the_values_may_be_repeated(read):
    model = read(HEAD + "discount: 0.90\n" + BODY + "values: rewards discount: .9")
    assert (model.discount, model.sense) == (0.9, "reward")


def test_identity_for_observations(read):
    model = read(HEAD.replace("u v", "u v w") + BODY + "O: go identity")
    assert (dense(model.observations)[0] == np.eye(3)).all()


def test_rescaling(read):
    with warnings.catch_warnings(action="error"):
        assert dense(read(HEAD + BODY + "T: go : a 0.3333 0.3333 0.3333").transitions)[0, 0] == pytest.approx(
            [1 / 3] * 3
        )
    with pytest.warns(UserWarning, match="action 'r' and state 'b' sum to 0.99") as caught:
        read(HEAD + BODY + "T: go : a 0.333 0.333 0.333 T: r : b 0.33 0.33 0.33")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (" \n# nothing\n", "is empty"),
        (HEAD + BODY + "T: r : b 0.5 0.4 0", "line 9: .* action 'r' and state 'b' sum to 0.9,"),
        (HEAD + "T: go identity O: * uniform", "action 'r' and state 'a' sum to 0, not 1: no statement"),
        (HEAD + "start: 0.5 0.2 0.1\n" + BODY, "line 6: the start probabilities sum to 0.8"),
        (HEAD + BODY + "T: og : a : a 1", "line 9: unknown action 'og'"),
        (HEAD + BODY + "T: goo : a : a 1", "did you mean 'go'"),
        (HEAD + BODY + "T: go : 3 : a 1", "no state 3"),
        (HEAD + BODY + "T: go : a\n0.5 0.5", "line 9: .* needs 3 numbers but has 2"),
        (HEAD + BODY + "R: go : a 3", "needs 3 × 2 numbers but has 1"),
        (HEAD + BODY + "R: go : a : a : u 1 2", "needs one number but has 2"),
        (HEAD + BODY + "R: go : a : a : u 1,5", "line 9: '1,5' is not a number"),
        (HEAD + BODY + "R: go : a : a : u nan", "'nan' is not a number"),
        (HEAD + BODY + "R: go : a : a : u 1e999", "too large"),
        (HEAD + BODY + "R: go : a : a : u 1.2.3", "not a number"),
        (HEAD + BODY + "T: go : a : b -0.1", "negative"),
        (HEAD + BODY + "T: go unifrom", "did you mean 'uniform'"),
        (HEAD + BODY + "O: go identity", "as many observations"),
        (HEAD + BODY + "discount: 0.5", "line 9: .* already given on line 1, as 0.9"),
        (HEAD + BODY + "values: cost", "already given on line 2, as reward"),
        (HEAD + BODY + "horizon: 5", "line 9: unknown keyword 'horizon'"),
        (HEAD + BODY + "R: go : a : a : u 1e0\nepochs: 5", "line 10: unknown keyword 'epochs'"),
        (HEAD + BODY + "T: go : a : a : u 1", "line 9: T takes at most 3 indices"),
        (HEAD + BODY + "T: go : a : a : * 1", "line 9: T takes at most 3 indices"),
        (HEAD + BODY + "T: go : a : a : 0 1", "line 9: T takes at most 3 indices"),
        (HEAD + BODY + "T: go : a : a : 0,5", "line 9: '0,5' is not a number"),
        (HEAD + BODY + "R: go : a : a : 1", "line 9: .* needs one number but has 0"),
        (HEAD + BODY + "R: go : a : a : u : 1 2", "line 9: .* needs one number but has 2"),
        (HEAD + BODY + "R: go : a : a-1 2", "line 9: unknown state 'a-1'"),
        (MDP + "R: 0 : 0 : 0 : 0 1", "line 2: R takes at most 3 indices, or a fourth that is '\\*'"),
        (MDP + "R: 0 : 0 : 0 : 0 : 1", "line 2: R takes at most 3 indices"),
        (HEAD.replace("discount", "dicsount") + BODY, "line 1: .* did you mean 'discount'"),
        (HEAD.replace("0.9", "1.5") + BODY, "line 1: .* between 0 and 1"),
        (HEAD.replace("values: reward\n", "") + BODY, "values: reward"),
        (HEAD.replace("a b c", "a b a") + BODY, "line 3: .* used twice"),
        (HEAD.replace("a b c", "1 2 3") + BODY, "line 3: '1' cannot be a name"),
        (HEAD.replace("a b c", "99999999999999") + BODY, "line 3: the model is too large"),
        (HEAD.replace("a b c", "1000000") + "T: * uniform", "the limit is"),
        (HEAD + "\x1b[2J: 1", r"\\x1b\[2J"),
        ("\0\1\2\3 binary" * 9, "not a text file"),
    ],
    ids=range(40),
)
def test_errors_name_the_file_the_line_and_the_cause(read, text, message):
    with pytest.raises(pldp.ModelError, match=rf"model\.pomdp: .*{message}"):
        read(text)


def test_discount_one_asks_for_a_horizon(read):
    with pytest.raises(pldp.ModelError, match="--horizon"):
        pldp.solve(read(HEAD.replace("0.9", "1") + BODY))


def test_wildcards_do_not_fill_a_large_table(read):
    model = read(
        "discount: .9 values: cost states: 50000 actions: 2 observations: 9000 "
        "T: * : * : * 0 T: * identity O: * : * : 7 1 R: * : * : * : 7 2"
    )
    assert (model.costs == 2).all()


def test_limits_on_unpacked_size(read, monkeypatch):
    monkeypatch.setattr("pldp.base.files.LARGEST_FILE", 1 << 20)
    with pytest.raises(pldp.ModelError, match="larger than the limit of 1 MiB"):
        read(gzip.compress(b" " * (1 << 23)), "bomb.pomdp.gz")


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "T:0identity T:1identity O:0uniform O:1uniform R: go : b : * : * -5\n",
        HEAD + "states: a b c\nactions: 2\n" + BODY.replace("5", "-5"),
        HEAD + BODY.replace("5", "–5"),
        HEAD + BODY.replace("5", "–50e–1"),
    ],
)
def test_other_spellings_of_one_model(read, text):
    model = read(text)
    assert (model.state_names, model.action_names) == (("a", "b", "c"), ("go", "r"))
    assert np.allclose(model.rewards, [[0, -5, 0], [0, 0, 0]]) and np.allclose(dense(model.transitions), np.eye(3))


def test_a_second_list_of_states_must_agree(read):
    with pytest.raises(pldp.ModelError, match="line 6: 'states' was already given on line 3, as a b c"):
        read(HEAD + "states: a c b\n" + BODY)

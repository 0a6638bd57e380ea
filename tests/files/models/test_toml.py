import pytest

import pldp

TEXT = pldp.example("reservoir").read_text()


def test_parameters_and_the_discount_can_be_set(read):
    model = read(TEXT, "m.toml", parameters={"price": 9}, discount=0)
    assert pldp.solve(model).value(50) == pytest.approx(9)
    with pytest.raises(pldp.ModelError, match="did you mean 'price'"):
        read(TEXT, "m.toml", parameters={"prize": 9})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-16"),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("<=", "≤"),
    ],
    ids=range(5),
)
def test_however_it_was_saved(read, content):
    assert pldp.solve(read(content, "m.TOML"), horizon=2).value(30) == pytest.approx(0.9 * 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("discount", "discont", "line 2: discont: unknown key .* did you mean 'discount'"),
        ('"price"', '"price*level*level"', "line 21: actions.release.reward: .* product of variables"),
        ('"0.9*level" }', '"1.9*level" }', r"line 14: actions.hold.outcomes\[2\]: from level = 100"),
        ("wet = 0.4", "wet = 0,4", "line 10: not valid TOML"),
        ('"price"', "“price”", "line 21: .* straight quotes"),
        ("wet = 0.4", "wet = true", "line 10: parameters.wet"),
        ("level = 50", "level = 500", "line 5: start: the state level = 500 is outside"),
        ('["level"]', '["lambda"]', "line 3: variables: 'lambda' cannot be a name"),
        ("wet = 0.4", "wet = " + "[" * 5000, "nested too deeply"),
        ("wet = 0.4", "a." * 5000 + "a = 1", "nested too deeply"),
        ("discount = 0.9", 'discount = "0,9"', "line 2: discount: '0,9' is a list.* decimal point"),
        ("wet = 0.4", 'wet = "nan"', "line 10: parameters.wet"),
        ("# A reservoir", "```toml\n#", "line 1: .*remove the ``` lines"),
    ],
    ids=range(13),
)
def test_errors_name_the_line_and_the_key(read, old, new, message):
    with pytest.raises(pldp.ModelError, match=rf"m\.toml: .*{message}"):
        read(TEXT.replace(old, new), "m.toml")


@pytest.mark.parametrize("start", ['{ level = "50" }', '["5e1"]', '"50"'])
def test_numbers_may_be_quoted(read, reservoir, start):
    text = TEXT.replace("= 0.9\n", '= "0.9"\n').replace("= 0.4", "= ' .4'").replace("{ level = 50 }", start)
    model = read(text, "m.toml")
    assert (model.discount, model.parameters["wet"], model.start.tolist()) == (0.9, 0.4, [50])
    assert model._inner.fingerprint == reservoir._inner.fingerprint


def test_text_is_never_executed(read, tmp_path):
    with pytest.raises(pldp.ModelError):
        read(TEXT.replace('"price"', f"\"open('{(tmp_path / 'made').as_posix()}', 'w')\""), "m.toml")
    assert not (tmp_path / "made").exists()

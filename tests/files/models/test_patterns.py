"""Before Python 3.11.5, a possessive quantifier on a group matches wrongly. Atomic groups work."""

import re
from pathlib import Path

import pytest

import pldp

# A closing brace ends a pattern that an f-string puts in, which may be a group.
POSSESSIVE_GROUP = re.compile(r"(?<!\\)[)}](?:[*+?]|\{+[\w,{}]*\})\+")


@pytest.mark.parametrize("pattern", ["(ab)?+", "(?:ab)*+", "(a|b)++", "(ab){2,3}+", "(ab){{2}}+", "{_ITEM}?+"])
def test_a_possessive_group_is_noticed(pattern):
    assert POSSESSIVE_GROUP.search(pattern)


def test_no_pattern_has_a_possessive_quantifier_on_a_group():
    sources = sorted(Path(pldp.__file__).parent.rglob("*.py"))
    found = [
        f"{path.name}:{number}"
        for path in sources
        for number, line in enumerate(path.read_text("utf-8").splitlines(), 1)
        if POSSESSIVE_GROUP.search(line)
    ]
    assert sources and found == []

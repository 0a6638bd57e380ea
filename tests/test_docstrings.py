"""Every public name says what it takes and gives, and has an example that prints what it says."""

import dataclasses
import doctest
import inspect
import re

import matplotlib
import pytest
from matplotlib import pyplot

import pldp

RETURNED = {"Solution", "Iterate", "ModelError"}
"""Classes whose constructors are not for users."""
matplotlib.use("agg")


def public():
    for name in pldp.__all__:
        thing = getattr(pldp, name)
        yield name, thing
        if inspect.isclass(thing):
            for member, method in inspect.getmembers(thing, inspect.isfunction):
                if not member.startswith("_") or member == "__call__":
                    yield f"{name}.{member}", method


PUBLIC = dict(public())


def described(doc, heading):
    """The names before the colons in a section such as `Args:`."""
    section = re.search(rf"^{heading}:\n((?:    .*\n)+)", doc, re.MULTILINE)
    entries = re.findall(r"^    \**(\w+(?:, \w+)*): \S", section[1] if section else "", re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_and_the_result_are_described(name):
    thing = PUBLIC[name]
    doc = inspect.cleandoc(thing.__doc__ or "")
    if name in RETURNED:
        return
    signature, is_record = inspect.signature(thing), dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
    assert described(doc, "Attributes" if is_record else "Args") == set(signature.parameters) - {"self"}
    if inspect.isfunction(thing) and signature.return_annotation is not None:
        assert "\nReturns:\n" in doc


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {"pldp": pldp}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    pyplot.close("all")
    assert attempted, "there is no example"
    assert not failed, "".join(report)

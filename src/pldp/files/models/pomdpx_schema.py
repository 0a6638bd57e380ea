"""Which elements and attributes POMDPX has, and what becomes of others.

One that may be meant as part of the model is refused. Any other is dropped with a warning.
"""

import difflib
from collections.abc import Iterable

from pldp.base.errors import quoted
from pldp.base.loading import warn
from pldp.files.models.xml import Element

SECTIONS = ("InitialStateBelief", "StateTransitionFunction", "ObsFunction", "RewardFunction")
_CHILDREN = {
    "pomdpx": ("Description", "Discount", "Variable", *SECTIONS),
    "Variable": ("StateVar", "ObsVar", "ActionVar", "RewardVar"),
    **dict.fromkeys(("StateVar", "ObsVar", "ActionVar"), ("ValueEnum", "NumValues")),
    **dict.fromkeys(SECTIONS[:3], ("CondProb",)),
    "RewardFunction": ("Func",),
    **dict.fromkeys(("CondProb", "Func"), ("Var", "Parent", "Parameter")),
    "Parameter": ("Entry", "DAG", "SubDAGTemplate"),
    "Entry": ("Instance", "ProbTable", "ValueTable"),
}
_STATE_ATTRIBUTES = ("vnamePrev", "vnameCurr", "fullyObs")
_MODEL_TAGS = {tag.lower() for tags in (*_CHILDREN.values(), _STATE_ATTRIBUTES) for tag in tags} - {"description"}
_LIKENESS = 0.7
"""The share of letters that makes a word a misspelling of another. <Remark> falls short of <RewardVar>."""


def drop_unknown(root: Element) -> None:
    """Leave only the elements that POMDPX has, each in its place."""
    ignored: dict[str, int] = {}
    _visit(root, ignored)
    for what, line in ignored.items():
        warn(f"the unknown {what} was ignored", line)


def _visit(element: Element, ignored: dict[str, int]) -> None:
    known = _CHILDREN[element.tag]
    if element.tag == "StateVar":
        absent = [name for name in _STATE_ATTRIBUTES if name not in element.attributes]
        for name in element.attributes:
            if name not in _STATE_ATTRIBUTES:
                _refuse_misspelling(element, f"attribute {quoted(name)}", name, absent)
                ignored.setdefault(f"attribute {quoted(name)}", element.line)
    for child in element.children:
        if child.tag not in known:
            _refuse_if_meant(child, element)
            ignored.setdefault(f"element {quoted(child.tag)}", child.line)
        elif child.tag in _CHILDREN:
            _visit(child, ignored)
    element.children = element.all(*known)


def _refuse_if_meant(element: Element, parent: Element) -> None:
    if element.tag.startswith("TerminalStateReward"):
        element.fail("terminal state rewards are not supported; put them into <RewardFunction>")
    what = f"element {quoted(element.tag)} in <{parent.tag}>"
    known = [tag for tag in _CHILDREN[parent.tag] if tag != "Description"]
    _refuse_misspelling(element, what, element.tag, known)
    if _holds_model(element):
        element.fail(f"unexpected {what}, which seems to hold part of the model; expected <{'>, <'.join(known)}>")


def _refuse_misspelling(element: Element, what: str, name: str, known: Iterable[str]) -> None:
    folded = {word.lower(): word for word in known}
    if close := difflib.get_close_matches(name[:100].lower(), folded, 1, _LIKENESS):
        element.fail(f"unknown {what}; did you mean '{folded[close[0]]}'?")


def _holds_model(element: Element) -> bool:
    declares = not {"vname", "vnamePrev", "vnameCurr"}.isdisjoint(element.attributes)
    return declares or element.tag.lower() in _MODEL_TAGS or any(map(_holds_model, element.children))

"""Read a model from a file of any format."""

import os
from collections.abc import Mapping
from typing import Any

from pldp.base.errors import ModelError, located
from pldp.base.files import FilePath, read_text, suffix
from pldp.base.loading import loading
from pldp.base.wrapper import unwrap, wrap
from pldp.files.models.kinds import SOLUTION_KINDS, is_archive, kind_of
from pldp.files.models.pomdp_reader import read_pomdp
from pldp.files.models.pomdpx_reader import read_pomdpx
from pldp.files.models.toml_reader import read_toml
from pldp.models.checks import checked_discount
from pldp.models.mdp.data import MDPData
from pldp.models.mdp.public import MDP
from pldp.models.problem import AnyData
from pldp.models.program.names import as_stored
from pldp.models.public import POMDP, Program

SOLUTION_SUFFIXES = (".pldp", ".alpha", ".pg", ".policy", ".policyx")


def load(
    path: FilePath, *, discount: float | None = None, parameters: Mapping[str, Any] | None = None
) -> POMDP | Program:
    """Read a model from a file.

    Args:
        path: A `.pomdp`, `.mdp`, POMDPX or TOML file, gzipped or not.
        discount: Replaces the file's discount.
        parameters: New values for some of a TOML model's parameters, by name: numbers, lists or tables.

    Returns:
        A `Program` for TOML, an `MDP` for a file with no observations, and otherwise a `POMDP`.

    Example:
        >>> pldp.load(pldp.example("pump")).state_names
        ('good', 'worn', 'failing')
        >>> pldp.load(pldp.example("reservoir"), parameters={"fine": 20}).parameters["fine"]
        20.0
    """
    checked_discount(discount)
    with located(os.fspath(path)), loading(os.fspath(path)):
        if is_archive(path):
            what = "a solution" if suffix(path) == ".pldp" else "a solution or another zip archive"
            raise ModelError(f"this is {what}, where a model is needed")
        text = read_text(path)
        if kind_of(text, path) in SOLUTION_KINDS:
            raise ModelError("this is a solution, where a model is needed")
        model = parse(text, path, discount, parameters)
    data: AnyData = unwrap(model)
    data.overrides = {} if discount is None else {"discount": float(discount)}
    if parameters:
        data.overrides = {
            **data.overrides,
            "parameters": {name: as_stored(data.parameters[name]) for name in parameters},
        }
    return model


def parse(text: str, path: FilePath, discount: float | None, parameters: Mapping[str, Any] | None) -> POMDP | Program:
    """A model from the text of a file with this name."""
    if ".toml" in (suffix(path), suffix(os.path.splitext(path)[0])):  # Editors add .txt.
        return wrap(Program, read_toml(text, discount, parameters))
    if parameters:
        raise ModelError("only a TOML model has parameters to set")
    is_xml = suffix(path) == ".pomdpx" or text[:1000].lstrip().startswith("<")
    data = read_pomdpx(text, discount, os.fspath(path)) if is_xml else read_pomdp(text, discount)
    return wrap(MDP, data) if isinstance(data, MDPData) else wrap(POMDP, data)

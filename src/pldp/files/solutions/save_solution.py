"""Which formats can hold a solution, and writing it in each."""

import warnings

from pldp.base.errors import ModelError, located
from pldp.base.files import FilePath
from pldp.base.kinds import as_kind
from pldp.base.outputs import output_suffix
from pldp.files.models.load import SOLUTION_SUFFIXES
from pldp.files.solutions.alpha import write_alpha, write_graph
from pldp.files.solutions.controller import controller_of
from pldp.files.solutions.pldp_file import write_pldp
from pldp.files.solutions.sarsop import write_policy
from pldp.reductions.revealed.seen_states import with_vectors
from pldp.solutions.result import Result
from pldp.values.vectors.alpha_vectors import AlphaVectors


def check_format(path: FilePath, has_vectors: bool) -> None:
    kind = output_suffix(path, ".pldp")
    with located(path):
        if kind not in SOLUTION_SUFFIXES or str(path).lower().endswith(".pldp.gz"):
            raise ModelError("a solution is written as .pldp, .csv, .alpha, .pg or .policy")
        if kind != ".pldp" and not has_vectors:
            raise ModelError("this format holds the vectors of a solved POMDP; any other solution is written as .pldp")


def save(result: Result, path: FilePath) -> None:
    if output_suffix(path, ".pldp") != ".pldp":
        result = with_vectors(result)
    first = result.stages[0]
    check_format(path, isinstance(first.function, AlphaVectors))
    if (kind := output_suffix(path, ".pldp")) == ".pldp":
        write_pldp(path, result)
    elif kind == ".pg":
        with located(path):
            graph = controller_of(result, result.problem)
        write_graph(path, *graph)
    else:
        if len(result.stages) > 1:
            warnings.warn(f"a {kind} file holds only the first step's policy; .pldp holds every step", stacklevel=3)
        if first.mask:
            warnings.warn(f"a {kind} file cannot say that an action is not allowed, so it has a penalty", stacklevel=3)
        plans = as_kind(first.function, AlphaVectors).finite()
        if kind == ".alpha":
            write_alpha(path, plans, first.offset)
        else:
            write_policy(path, plans, first.offset, getattr(result.space, "visible", 1))

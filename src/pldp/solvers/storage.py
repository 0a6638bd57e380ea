"""Which formats can hold a solution, and writing it in each."""

import itertools
import warnings

import numpy as np

from pldp.base.arrays import Ints, offsets
from pldp.base.errors import ModelError, located
from pldp.formats.alpha import write_alpha, write_graph
from pldp.formats.files import FilePath, output_suffix
from pldp.formats.load import SOLUTION_SUFFIXES
from pldp.formats.policy import write_policy
from pldp.functions.plans import Plans
from pldp.models.problem import Problem
from pldp.operators.links import closed_links
from pldp.solvers.native import write_native
from pldp.solvers.record import Record


def check_format(path: FilePath, has_vectors: bool) -> None:
    kind = output_suffix(path, ".pldp")
    with located(path):
        if kind not in SOLUTION_SUFFIXES or str(path).lower().endswith(".pldp.gz"):
            raise ModelError("a solution is written as .pldp, .alpha, .pg or .policy")
        if kind != ".pldp" and not has_vectors:
            raise ModelError("this format holds the vectors of a POMDP; a solution on partitions is written as .pldp")


def save(record: Record, problem: Problem | None, path: FilePath) -> None:
    first = record._stages[0]
    check_format(path, isinstance(first.function, Plans))
    if (kind := output_suffix(path, ".pldp")) == ".pldp":
        write_native(path, record)
    elif kind == ".pg":
        with located(path):
            graph = controller_of(record, problem)
        write_graph(path, *graph)
    else:
        if len(record._stages) > 1:
            warnings.warn(f"a {kind} file holds only the first step's policy; .pldp holds every step", stacklevel=3)
        if kind == ".alpha":
            write_alpha(path, first.function, first.offset)
        else:
            write_policy(path, first.function, first.offset, getattr(record._space, "visible", 1))


def controller_of(record: Record, problem: Problem | None) -> tuple[Ints, Ints]:
    """The action and the links of each node of a closed controller. The first step's plans come first."""
    plans, width = [stage.function for stage in record._stages], len(record._observation_names)
    if record.status == "imported" or not isinstance(plans[0], Plans):
        raise ModelError("only a POMDP that pldp solved with vectors has a policy graph")
    actions = np.concatenate([step.actions for step in plans])
    if record.horizon is None and record._basis is not None:
        if problem is None:
            raise ModelError("a policy graph needs the model: use load_solution(path, model)")
        return actions, closed_links(problem.first, plans[0], record._basis)
    first, links = offsets([len(step) for step in plans]), []
    for t, (step, following) in enumerate(itertools.pairwise(plans)):
        links.append(first[t + 1] + np.minimum(step.links(width), len(following) - 1))
    # Without a horizon the plans link to each other. With one, the last step's have nowhere to go but themselves.
    stay = np.repeat(first[-2] + np.arange(len(plans[-1]))[:, None], width, axis=1)
    links.append(stay if record.horizon else np.minimum(plans[0].links(width), len(actions) - 1))
    return actions, np.concatenate(links)

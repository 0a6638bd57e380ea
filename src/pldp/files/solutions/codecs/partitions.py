"""Functions and policies on partitions as named arrays."""

from pldp.base.kinds import as_kind
from pldp.files.solutions.codecs.domains import pack_domain, unpack_domain
from pldp.files.solutions.codecs.protocol import Arrays, Contents, Header, Held, StoredSolution
from pldp.files.solutions.packing import as_text, named
from pldp.models.pomdp.beliefs import Beliefs
from pldp.polyhedra.tree import Tree
from pldp.solutions.result import Result
from pldp.values.partitions.cell_tree import CellTree


def pack_partition_stages(result: Result) -> tuple[Header, Arrays]:
    first = as_kind(result.stages[0].function, CellTree)
    arrays = {} if isinstance(result.space, Beliefs) else pack_domain(first.domain)
    if result.previous is not None:
        arrays |= pack_tree("basis", as_kind(result.previous, CellTree))
    for step, stage in enumerate(result.stages):
        arrays |= pack_tree(f"{step}/function", as_kind(stage.function, CellTree))
        arrays |= pack_tree(f"{step}/policy", as_kind(stage.policy, CellTree))
    return {"partitions": "rounded" if first.rounded else "strict" if first.exact else "exact"}, arrays


def pack_tree(name: str, held: CellTree) -> Arrays:
    planes = [held.tree.table.exact[number] for number in held.tree.numbers]
    return named(name, {"planes": as_text(planes), "children": held.tree.children, "rows": held.rows})


def unpack_partition_stages(stored: StoredSolution) -> Contents:
    domain = unpack_domain(stored)
    chart = domain.chart
    form = stored.header["partitions"]
    if form not in ("exact", "rounded", "strict") or (form == "strict" and not stored.beliefs):
        raise ValueError("the form of its partitions does not fit")

    def tree(name: str, actions: int | None = None) -> CellTree:
        """A policy among so many `actions`, or else a function."""
        parts = stored.part(name)
        planes = parts.exact("planes", chart.size)
        rows = parts.array("rows", "f", None, chart.size)
        children = parts.children(len(planes), actions or len(rows))
        held = Tree(chart.table.planes(planes), children, chart.table)
        return CellTree(domain, held, rows, rounded=form == "rounded", exact=form == "strict")

    stages = [
        Held(tree(f"{step}/function"), tree(f"{step}/policy", len(stored.actions))) for step in range(stored.steps)
    ]
    return Contents(stages, tree("basis") if stored.has_previous else None, domain)

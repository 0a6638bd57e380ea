"""The registry of the checks, by the kind of value function."""

from collections.abc import Callable

from pldp.certify.kinds.baselines import check_baseline
from pldp.certify.kinds.boxes import check_boxes
from pldp.certify.kinds.partitions import check_partitions
from pldp.certify.kinds.tables import check_tables
from pldp.certify.kinds.vectors import check_vectors
from pldp.certify.stages import Check, ProvenBounds
from pldp.values.baselines.sides import Side
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import ValueFunction
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

CHECKS: dict[type[ValueFunction], Callable[[Check], list[ProvenBounds]]] = {
    AlphaVectors: check_vectors,
    CellTree: check_partitions,
    Boxes: check_boxes,
    Side: check_baseline,
    StateTable: check_tables,
}

"""The registry of representations, by the kind of value function."""

from pldp.representations.baselines import BaselineRepresentation
from pldp.representations.boxes import BoxRepresentation
from pldp.representations.partitions import PartitionRepresentation
from pldp.representations.protocol import Representation
from pldp.representations.tables import TableRepresentation
from pldp.representations.vectors import VectorRepresentation
from pldp.values.baselines.sides import Side
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import StagePolicy, ValueFunction
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

REPRESENTATIONS: dict[type, Representation] = {
    AlphaVectors: VectorRepresentation(),
    CellTree: PartitionRepresentation(),
    Boxes: BoxRepresentation(),
    StateTable: TableRepresentation(),
    Side: BaselineRepresentation(),
}


def representation_of(held: ValueFunction | StagePolicy) -> Representation:
    """That of a function, or of a policy that is held in the same way as one."""
    return REPRESENTATIONS[type(held)]

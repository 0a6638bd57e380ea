"""The registries of what a `.pldp` file can hold. A tag must never change."""

from pldp.files.solutions.codecs.baselines import pack_baseline_stages, unpack_baseline_stages
from pldp.files.solutions.codecs.boxes import pack_box_stages, unpack_box_stages
from pldp.files.solutions.codecs.inverses import (
    InverseCodec,
    unpack_admissible,
    unpack_bracket,
    unpack_revealed,
    unpack_supports,
)
from pldp.files.solutions.codecs.partitions import pack_partition_stages, unpack_partition_stages
from pldp.files.solutions.codecs.protocol import Codec
from pldp.files.solutions.codecs.tables import pack_table_stages, unpack_table_stages
from pldp.files.solutions.codecs.vectors import pack_vector_stages, unpack_vector_stages
from pldp.reductions.admissible import Admissible
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.forbidden.inverse import OverSupports
from pldp.reductions.revealed.inverse import Revealed
from pldp.values.baselines.sides import Side
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

CODECS = (
    Codec("vectors", AlphaVectors, pack_vector_stages, unpack_vector_stages),
    Codec("partitions", CellTree, pack_partition_stages, unpack_partition_stages),
    Codec("boxes", Boxes, pack_box_stages, unpack_box_stages),
    Codec("baseline", Side, pack_baseline_stages, unpack_baseline_stages),
    Codec("tables", StateTable, pack_table_stages, unpack_table_stages),
)
INVERSE_CODECS = (
    InverseCodec("supports", OverSupports, 1, unpack_supports),
    InverseCodec("admissible", Admissible, 1, unpack_admissible),
    InverseCodec("bracket", Bracket, 2, unpack_bracket),
    InverseCodec("revealed", Revealed, 1, unpack_revealed, keeps_observations=False),
)

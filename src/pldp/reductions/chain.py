"""The registry of reductions. `solve`, `evaluate` and `verify` all walk it in this order."""

from pldp.reductions.admissible import AdmissiblePolicy
from pldp.reductions.augmented_states import AugmentedStates
from pldp.reductions.brackets.reduction import Brackets
from pldp.reductions.forbidden.reduction import ForbiddenActions
from pldp.reductions.protocol import Reduction
from pldp.reductions.revealed.reduction import RevealedStates
from pldp.reductions.traps import Traps

CHAIN: tuple[Reduction, ...] = (
    RevealedStates(),
    Traps(),
    Brackets(),
    AdmissiblePolicy(),
    ForbiddenActions(),
    AugmentedStates(),
)
"""What one gives is passed to those after it, and never to one before."""

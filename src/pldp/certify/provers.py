"""What the checks ask to have found. Nothing that a prover answers is trusted: a wrong answer only fails a check."""

from collections.abc import Sequence
from typing import Protocol

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import Budget
from pldp.checker import boxes, lower_bounds
from pldp.checker.envelopes import Prover as EnvelopeProver
from pldp.checker.lower_bounds import LowerBound
from pldp.checker.outward import Process
from pldp.expressions.operations import Tape
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.duration_bound import DurationBound
from pldp.models.pomdp.tables import Reachable, Tables
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes
from pldp.values.vectors.alpha_vectors import AlphaVectors


class Provers(Protocol):
    """`engines/provers.py` has those that `verify` passes in."""

    def envelopes(
        self, model: POMDPData, process: Process, w: AlphaVectors, y: Floats, loss: float, budget: Budget
    ) -> EnvelopeProver:
        """For the backup of y that gave w. All the pruning in one action's backup may lose about `loss`."""

    def mixtures(
        self, kept: Floats, candidates: Floats, enough: float, tolerance: float, budget: Budget, /
    ) -> tuple[Ints, Floats]:
        """For each candidate, some kept vectors and their weights."""

    def sawtooth(self, later: LowerBound, budget: Budget) -> lower_bounds.Prover:
        """For the weights on the points of the lower bound that follows."""

    def planes(self, tape: Tape, later: Boxes) -> boxes.Prover:
        """For the planes to assume in the place of the boxes that follow."""

    def duration(self, part: Reachable, discount: float, state_names: Sequence[str]) -> DurationBound | None:
        """None if the discount serves as well."""

    def most_steps(self, tables: Tables, ends: Array) -> Floats:
        """A little more than any policy's expected number of steps from each state, if every policy ends."""

    def backups(self, model: POMDPData, vectors: AlphaVectors, budget: Budget) -> tuple[Ints, Ints, Floats]:
        """For another solver's vectors: the links of each, and the others and their multiples that bound its rise."""

    def search(self, model: POMDPData, earned: float, budget: Budget) -> Stage:
        """A lower bound at the start, from a search that goes on while it could matter beside what is `earned`."""

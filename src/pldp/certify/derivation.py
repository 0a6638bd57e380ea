"""Deriving the bounds on a baseline's cost. `evaluate` gets its bounds from here, and `verify` derives them again.

So these bounds are computed by the trusted code itself. Only the *hints* come from elsewhere, and any hints are safe.
"""

from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.checker import baselines
from pldp.checker.baselines import PolicyStep, Sides
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.outward import Process
from pldp.checker.proper_policies import most_steps_from
from pldp.checker.unrolling import Bundles, unrolled
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import Tables
from pldp.models.problem import POMDPProblem
from pldp.values.baselines.policies import Baseline

_FINEST = 30
"""The most bits to which the beliefs in one bundle must agree."""
_COARSEST = 2
"""The fewest."""


class Derivation:
    """What the checker shows for one policy, with one set of hints or another."""

    def __init__(
        self,
        problem: POMDPProblem,
        baseline: Baseline,
        terminal: Floats | None,
        start: Floats,
        most_steps: Callable[[Tables, Array], Floats],
    ) -> None:
        """`most_steps` is a prover: see `Provers`."""
        self._most_steps = most_steps
        self.problem = problem
        self.baseline = baseline
        self.terminal = terminal
        self._start = start
        copied, origins = problem.augmented() or (problem, None)
        self._model: POMDPData = copied.first
        self._steps = copied.each(lambda model, discount: PolicyStep(Process(model.tables, discount, 0.0), origins))
        self._terminal_costs = terminal if terminal is None or origins is None else terminal[origins]
        self._ranges: tuple[list[Sides], list[Sides]] | None = None

    def shown(self, hints: dict[str, Floats], tick: Tick) -> tuple[list[Sides], tuple[float, float] | None]:
        """Vectors for each step, and after unrolling, bounds at the start."""
        steps = self._steps
        ends = self._model.end_states
        at_start = None
        if "effort" in hints:
            ranges, sides = self._ranges = self._ranges or self._of_what_is_cut_off(tick)
            at_start = unrolled(steps, self.baseline, self._start, ranges, _Bundler(*hints["effort"]), tick)
        elif self._terminal_costs is not None:
            sides = baselines.over_horizon(steps, self.baseline, self._terminal_costs, tick)
        elif "solved" in hints and hints["solved"].shape[2] == len(ends):
            sides = [baselines.for_ever(steps[0], self.baseline, ends, *hints["solved"])]
        else:
            raise InvalidCertificate("it lacks the values of its policy's nodes")
        count = len(self._start)
        return [(low[:count], high[:count]) for low, high in sides], at_start

    def _of_what_is_cut_off(self, tick: Tick) -> tuple[list[Sides], list[Sides]]:
        """Bounds on the cost from the beliefs that the start leads to, and from any belief."""
        steps = self._steps
        ends = self._model.end_states
        try:
            ranges = baselines.of_any_policy(
                steps, self._terminal_costs, ends, lambda: self._most_steps(self._model.tables, ends), tick
            )
        except InvalidCertificate:  # Some policy may never end, but this one may be shown to.
            if not self.problem.is_undiscounted:
                raise
            count = most_steps_from(steps[0], self.baseline, self._start, ends, tick)
            unknown = np.full(len(ends), np.inf)
            return [baselines.within_steps(steps[0], ends, count)], [(-unknown, unknown)]
        return ranges, ranges[: len(steps)]


class _Bundler:
    """Joins beliefs that agree to some bits, and keeps `beam` bundles. It gives up bits when that loses less."""

    def __init__(self, beam: float, negligible: float) -> None:
        self._beam = int(min(max(beam, 0), 2**40))
        self._negligible = negligible
        self._bits = _FINEST

    def __call__(self, bundles: Bundles, stakes: Floats) -> Ints:
        if (total := stakes.sum()) <= self._negligible or not self._beam:
            return np.full(len(stakes), -1)
        low, high = np.sqrt(bundles.low), np.sqrt(bundles.high)
        middle = (low + high) / 2
        width = (high - low).max(axis=1)
        keys = np.random.default_rng(0).integers(2**62, size=len(bundles.states) + 2)
        self._bits = min(self._bits + 1, _FINEST)
        while True:
            scale = 2.0**self._bits
            # A wide box is kept apart from a narrow one, which it would drag across a threshold.
            sizes = np.frexp(np.maximum(width * scale / 2, 0.5))[1].astype(np.int64)
            names = np.rint(middle * scale).astype(np.int64) @ keys[2:] + sizes * keys[0] + bundles.nodes * keys[1]
            labels = np.unique(names, return_inverse=True)[1]
            joint = np.bincount(labels, stakes)
            dropped = np.argsort(-joint, kind="stable")[self._beam :]
            if joint[dropped].sum() <= total / scale or self._bits <= _COARSEST:
                joint[dropped] = 0.0
                return np.where(joint[labels] > 0, labels, -1)
            self._bits -= 1

"""What a solution knows of the actions that a POMDP does not allow, for answering at a belief."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Sparse
from pldp.base.errors import ModelError


@dataclass(frozen=True, eq=False)
class ActionMask:
    allowed: Array | None = None
    """[A, S] the actions that are allowed in each state, and cannot lead to a dead end if it is seen."""
    faces: Array | None = None
    """If given, the policy's cost is infinite unless one of these rows marks all the states that a belief holds."""
    exactly: bool = False
    """Whether the row must mark no others."""
    complete: bool = False
    """Whether an infinite cost means a dead end, and not just that no plan was found."""

    def covers(self, beliefs: Floats | Sparse) -> Array:
        if self.faces is None:
            return np.ones(beliefs.shape[0], dtype=bool)
        inside = _within(beliefs, self.faces)
        if self.exactly:
            inside &= np.equal.outer((beliefs > 0).sum(axis=1), self.faces.sum(axis=1))
        return np.asarray(inside.any(axis=1))

    def stuck(self, beliefs: Floats | Sparse, costs: Floats) -> Array:
        """Which beliefs are surely dead ends, given the policy's costs."""
        if self.complete or self.allowed is None:
            return np.isinf(costs) & self.complete
        return np.asarray(~_within(beliefs, self.allowed).any(axis=1))

    def check(self, beliefs: Floats | Sparse, costs: Floats) -> None:
        if self.stuck(beliefs, costs).any():
            raise ModelError(
                "no action is allowed at this belief: each is forbidden in a state that it leaves possible, or can "
                "lead to a dead end, where nothing is allowed or the costs never stop"
            )

    def corrected(self, beliefs: Floats | Sparse, actions: Ints) -> Ints:
        """Where a search has no plan, its action may not be allowed. The first that is takes its place."""
        if self.allowed is None:
            return actions
        options = _within(beliefs, self.allowed)
        return np.where(options[np.arange(len(actions)), actions], actions, options.argmax(axis=1))


def _within(beliefs: Floats | Sparse, faces: Array) -> Array:
    """For each belief and each row, whether that marks every state that the belief leaves possible."""
    return np.asarray(((beliefs > 0) * 1.0) @ (1.0 - faces.T) == 0)

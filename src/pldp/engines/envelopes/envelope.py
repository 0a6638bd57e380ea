"""The envelope: the minimum of linear functions on the simplex, as the exact solver works on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.values.vectors.alpha_vectors import AlphaVectors


class Envelope(NamedTuple):
    """N vectors on S states. Each is the cost of an action followed by one earlier vector per observation."""

    vectors: Floats  # [N, S]
    actions: Ints  # [N]
    links: Ints  # [N, Z] indices into the envelope that this one was backed up from
    points: Floats  # [N, S] a belief at which each vector was the lowest

    @staticmethod
    def of(vectors: Floats, observations: int) -> "Envelope":
        """Bare vectors, such as terminal costs."""
        count, states = vectors.shape
        links = np.zeros((count, observations), dtype=np.int64)
        return Envelope(
            vectors=vectors,
            actions=np.zeros(count, dtype=np.int64),
            links=links,
            points=np.full((count, states), 1 / states),
        )

    @staticmethod
    def thawed(plans: AlphaVectors, observations: int) -> "Envelope":
        return Envelope.of(plans.dense(), observations)._replace(actions=plans.actions, links=plans.links(observations))

    @staticmethod
    def union(parts: Sequence["Envelope"]) -> "Envelope":
        return parts[0] if len(parts) == 1 else Envelope(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array | slice) -> "Envelope":
        return Envelope(
            vectors=self.vectors[rows], actions=self.actions[rows], links=self.links[rows], points=self.points[rows]
        )

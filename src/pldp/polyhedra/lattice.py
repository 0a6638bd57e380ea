"""The states of a domain whose variables are all integers, numbered with the last variable fastest."""

import math

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.exact_arrays import Column, values_of
from pldp.expressions.terms import Affine
from pldp.polyhedra.region import Region


class Lattice:
    def __init__(self, domain: Region) -> None:
        ranges = list(domain.integers.values())
        shape = tuple(map(len, ranges))
        self.domain = domain
        self.lows = ints([values.start for values in ranges])
        self.highs = ints([values.stop - 1 for values in ranges])
        self.strides = ints([math.prod(shape[place + 1 :]) for place in range(len(shape))])
        box = np.indices(shape).reshape(len(shape), -1).T + self.lows
        columns = [Column(0, column) for column in box.T]
        inside = np.ones(len(box), dtype=bool)
        for row, strict in domain.inequalities:
            heights = values_of(Affine(row), columns, 1).scaled
            inside &= (heights < 0) if strict else (heights <= 0)
        self.points = ints(box[inside])
        self.numbers = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)
        """For each point of the box that holds the domain, the number of the state, or −1."""

    def __len__(self) -> int:
        return len(self.points)

    def numbers_of(self, states: Floats) -> Ints:
        points = ints(np.rint(states))
        clipped = np.clip(points, self.lows, self.highs)
        numbers = self.numbers[(clipped - self.lows) @ self.strides]
        if (outside := (numbers < 0) | (points != clipped).any(axis=1)).any():
            raise ModelError(f"the state {self.domain.words(states[outside.argmax()])} is outside the domain")
        return ints(numbers)

    def words(self, number: int) -> str:
        return self.domain.words(self.points[number].astype(np.float64))


def is_finite(domain: Region) -> bool:
    return len(domain.integers) == len(domain.variables)

"""A written rule on a POMDP's belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pldp.base.arrays import Floats, Ints, Sparse, ints
from pldp.expressions.points import Evaluator
from pldp.expressions.rule_terms import on_beliefs, with_the_rest
from pldp.expressions.terms import Term
from pldp.polyhedra.chart import ON_BOUNDARY


@dataclass(frozen=True, eq=False)
class BeliefRule:
    """A term whose value is the action's number. Its variables are the probabilities of the states at `places`.

    The term has its tolerance in it, so it is the policy as it stands, for the checker too.
    """

    term: Term
    places: Ints

    @staticmethod
    def of(written: Term, places: Ints) -> "BeliefRule":
        return BeliefRule(on_beliefs(written, ON_BOUNDARY), places)

    def choose(self, beliefs: Floats | Sparse) -> Ints:
        named = beliefs[:, self.places]
        is_other = np.ones(beliefs.shape[1])
        is_other[self.places] = 0.0
        columns = np.column_stack([named if isinstance(named, np.ndarray) else named.toarray(), beliefs @ is_other])
        return ints(self._evaluator(self._with_the_rest, columns))

    @cached_property
    def _with_the_rest(self) -> Term:
        return with_the_rest(self.term)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(np.zeros(len(self.places) + 1))

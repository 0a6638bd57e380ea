"""Weights divided by their sum, which may differ with the integer variables."""

import functools
from collections.abc import Mapping, Sequence

from pldp.base.errors import ModelError
from pldp.expressions import terms
from pldp.expressions.points import tabulated, value_at
from pldp.expressions.rationals import Rational, Row, total_of
from pldp.expressions.terms import Meaningless, Term

_MOST_ENTRIES = 2_000_000


def normalised(weights: Sequence[Term], integers: Mapping[int, range], count: int) -> list[Term]:
    """The weights must depend on integer variables alone."""
    used = {place: integers[place] for place in terms.variables_of(*weights)}
    entries = len(weights)
    for values in used.values():
        entries *= len(values)
    if entries > _MOST_ENTRIES:
        raise ModelError(f"over all values of the integer variables, there are more than {_MOST_ENTRIES:,} weights")

    @functools.cache
    def total(state: Row) -> Rational:
        return total_of(value_at(weight, state) for weight in weights)

    def share(weight: Term, state: Sequence[Rational]) -> Rational:
        if not total(tuple(state)):
            raise Meaningless("the weights sum to 0")
        return value_at(weight, state) / total(tuple(state))

    return [tabulated(used, count, functools.partial(share, weight)) for weight in weights]

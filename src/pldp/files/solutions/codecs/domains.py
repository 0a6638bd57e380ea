"""The domain of partitions or boxes as named arrays. Its chart is worked out afresh, so no tolerance is stored."""

from pldp.base.arrays import LARGEST
from pldp.files.solutions.codecs.protocol import Arrays, StoredSolution
from pldp.files.solutions.packing import as_text, named
from pldp.models.pomdp.data import LARGEST_SIMPLEX
from pldp.polyhedra.region import Region


def pack_domain(domain: Region) -> Arrays:
    parts = {"rows": as_text(domain.exact), "open": domain.strict, "thresholds": as_text(domain.thresholds)}
    return named("domain", parts)


def unpack_domain(stored: StoredSolution) -> Region:
    """That of a POMDP is the simplex, which is not stored."""
    variables = tuple(stored.variables)
    if len(variables) > LARGEST_SIMPLEX:
        raise ValueError("it has too many variables for partitions")
    if any(name.endswith("/floor/informed") for name in stored.arrays):
        raise ValueError("it holds partitions and a search's bound at once")
    if stored.beliefs:
        return Region.simplex(variables)
    parts = stored.part("domain")
    rows = parts.exact("rows", len(variables) + 1)
    parts.need(abs(rows).max() <= 2 * LARGEST, "rows")
    thresholds = parts.exact("thresholds", len(variables) + 1)
    parts.need((abs(thresholds[:, :-1]).max(axis=1, initial=0) == 1).all(), "thresholds")
    parts.need(abs(thresholds).max(initial=0) <= LARGEST**2, "thresholds")
    return Region(variables, rows, parts.array("open", "b", len(rows))).with_thresholds(list(map(tuple, thresholds)))

"""For each criterion, the bounds that follow from what is shown about the Bellman backups."""

from collections.abc import Callable

from pldp.certify.stages import Backups, BackupStep, Check, ProvenBounds
from pldp.checker import claims
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup
from pldp.checker.outward import exact
from pldp.expressions.rationals import ZERO
from pldp.models.criteria import AVERAGE, DISCOUNTED, FINITE_HORIZON, TOTAL, Criterion


def proven_bounds(check: Check, backups: Backups) -> list[ProvenBounds]:
    """For each stage, the first first."""
    return _RULES[check.problem.criterion](check, backups)


def _proven(step: BackupStep, backup: ProvenBackup, bounds: Interval) -> ProvenBounds:
    return ProvenBounds(bounds, claims.misses(step.stage, bounds, backup.lookup), backup.lookup)


def _finite_horizon(check: Check, backups: Backups) -> list[ProvenBounds]:
    """Backward induction: each step passes the error of the next on, times its discount."""
    terminal = check.solution.terminal_stage
    later = Interval(exact(terminal.offset) - exact(terminal.below), exact(terminal.offset) + exact(terminal.above))
    result = []
    for step in check.steps():
        backup = backups.backup(step)
        discount = backups.discount(step)
        bounds = claims.one_step(backup, discount, later)
        # A step that a limit left undone knows only the range of what follows it.
        if max(_proven(step, backup, bounds).misses) > 0 and (myopic := backups.myopic(step)):
            bounds = claims.narrower(bounds, claims.from_range(*myopic, discount, later))
        result.append(_proven(step, backup, bounds))
        later = bounds
    return result[::-1]


def _discounted(check: Check, backups: Backups) -> list[ProvenBounds]:
    """MacQueen's bounds, unless the discount is so near 1 that the solver went by the duration."""
    (step,) = check.steps()
    backup = backups.backup(step)
    bounds = backups.until_the_end(step, backup) or claims.for_ever(backup, backups.discount(step))
    return [_proven(step, backup, bounds)]


def _total(check: Check, backups: Backups) -> list[ProvenBounds]:
    (step,) = check.steps()
    backup = backups.backup(step)
    if (bounds := backups.until_the_end(step, backup)) is None:
        raise InvalidCertificate("with discount 1 and no horizon, a solution of this kind proves nothing")
    return [_proven(step, backup, bounds)]


def _average(check: Check, backups: Backups) -> list[ProvenBounds]:
    (step,) = check.steps()
    backup = backups.backup(step)
    bounds = backups.in_the_long_run(step, backup)
    return [_proven(step, backup._replace(lookup=ZERO) if step.stage.is_relative else backup, bounds)]


_RULES: dict[Criterion, Callable[[Check, Backups], list[ProvenBounds]]] = {
    FINITE_HORIZON: _finite_horizon,
    DISCOUNTED: _discounted,
    TOTAL: _total,
    AVERAGE: _average,
}

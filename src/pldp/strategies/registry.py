"""The registry of engines. A job goes to the first that its method asks for, and that does not refuse it."""

import functools
from collections.abc import Callable, Sequence

from pldp.base.errors import ModelError, quoted, suggestion
from pldp.models.criteria import AVERAGE, DISCOUNTED, FINITE_HORIZON, TOTAL, Criterion
from pldp.reductions.revealed.reduction import RevealedStates
from pldp.strategies.job import Engine, Job, Refusal, Run
from pldp.strategies.methods.average import average_on_envelopes, average_on_partitions
from pldp.strategies.methods.boxes import boxes
from pldp.strategies.methods.envelopes import envelopes
from pldp.strategies.methods.envelopes_then_search import envelopes_then_search
from pldp.strategies.methods.evaluation import baseline_evaluation
from pldp.strategies.methods.finite import finite
from pldp.strategies.methods.partitions import partitions
from pldp.strategies.methods.portfolio import portfolio
from pldp.strategies.methods.search import belief_search

_EVERY = (FINITE_HORIZON, DISCOUNTED, TOTAL)
_NO_TOTAL = (FINITE_HORIZON, DISCOUNTED)

ENGINES = (
    Engine(("finite", "auto", "search"), (*_EVERY, AVERAGE), finite, needs_no_reduction=True),
    Engine(("auto", "envelope"), (AVERAGE,), average_on_envelopes),
    Engine(("auto", "partition"), (AVERAGE,), average_on_partitions),
    Engine(("auto", "search"), _EVERY, baseline_evaluation),
    Engine(("auto",), _EVERY, envelopes_then_search),
    Engine(("auto",), _NO_TOTAL, portfolio),
    Engine(("envelope",), _EVERY, envelopes),
    Engine(("auto", "partition"), _NO_TOTAL, partitions),
    Engine(("search",), _EVERY, belief_search),
    Engine(("search",), _NO_TOTAL, boxes),
)


def check_method(job: Job) -> None:
    """Raise ModelError if no engine of the job's method takes its kind of model, before any work is done."""
    methods = sorted({method for engine in ENGINES for method in engine.methods})
    if job.method not in methods:
        raise ModelError(f"unknown method {quoted(job.method)}{suggestion(job.method, methods)}")
    if RevealedStates().applies(job):
        return
    _first_offer(job, [engine for engine in ENGINES if _may_come_to(engine, job.problem.criterion)])


def engine_as_posed(job: Job) -> Callable[[Job], Run] | None:
    """What runs the job with no reduction, if an engine takes it so."""
    for engine in ENGINES:
        is_asked = engine.needs_no_reduction and job.method in engine.methods
        if is_asked and job.problem.criterion in engine.criteria and not isinstance(engine.offer(job), Refusal):
            return functools.partial(_first_offer, engines=[engine])
    return None


def run_for(job: Job) -> Run:
    """For a job that has been through the reductions, which may have changed its criterion."""
    criterion = job.problem.criterion
    return _first_offer(job, [engine for engine in ENGINES if criterion in engine.criteria])


def _may_come_to(engine: Engine, criterion: Criterion) -> bool:
    """A reduction may turn a total into a discounted problem. An average stays one, and nothing else becomes one."""
    return criterion in engine.criteria if criterion is AVERAGE else engine.criteria != (AVERAGE,)


def _first_offer(job: Job, engines: Sequence[Engine]) -> Run:
    refusal = Refusal(f"the method {quoted(job.method)} does not take a problem with {job.problem.criterion.name}")
    for engine in engines:
        if job.method in engine.methods:
            offer = engine.offer(job)
            if not isinstance(offer, Refusal):
                return offer
            if job.method == engine.methods[0] or not engine.needs_no_reduction:
                refusal = offer
    raise ModelError(refusal.reason)

"""Solve one model for many values of its parameters."""

import contextlib
import functools
import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from pldp.analysis.sweeps.executors import answers, check_executor
from pldp.analysis.sweeps.sweep_log import RESULTS, Row, SweepLog
from pldp.api.solve import solve
from pldp.base.errors import ModelError, printable, quoted, suggestion
from pldp.base.files import FilePath
from pldp.base.labels import is_frame
from pldp.base.outputs import output_suffix
from pldp.base.wrapper import unwrap
from pldp.models.public import Models

if TYPE_CHECKING:
    from distributed import Client

_MOST_CASES = 1_000_000


def sweep(
    build: Callable[..., Models],
    cases: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    *,
    output: FilePath | None = None,
    executor: "Executor | Client | str | None" = None,
    **options: Any,
) -> list[Row]:
    """Solve a model for many values of its parameters: `solve(build(**case), **options)` for each case.

    Args:
        build: A function that takes the parameters by name and returns a model.
        cases: Lists of values by name, of which every combination is solved; or a list of cases, each a dictionary.
        output: A CSV file that gets each row as it finishes. A rerun solves only the cases missing or failed.
        executor: Where to solve: a `concurrent.futures` executor, a Dask `Client`, or the address of a Dask
            scheduler. By default, local processes.
        **options: Passed to `solve`. Each case gets one thread unless you give `threads`.

    Returns:
        One dictionary for each case, in order. It has the parameters; "value", "lower", "upper" and "action" at
        the start; and "error_bound", "converged", "scope", "pieces", "seconds" and "error". A case that fails,
        or that kills its worker, has the reason as its "error".

    Example:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> def pump(discount):
        ...     return pldp.load(pldp.example("pump"), discount=discount)
        >>> with ThreadPoolExecutor(1) as thread:  # For cases this small, starting processes would take longer.
        ...     rows = pldp.sweep(pump, {"discount": [0.5, 0.95]}, executor=thread, epsilon=0.001)
        >>> [(row["discount"], round(row["value"], 1)) for row in rows]
        [(0.5, 0.5), (0.95, 32.8)]
    """
    known = [name for name in inspect.signature(solve).parameters if name not in ("model", "progress")]
    for name in options:
        if name not in known:
            raise ModelError(f"unknown option {quoted(name)}{suggestion(name, known)}")
    check_executor(executor)
    listed = _listed(cases)
    parameters = list(dict.fromkeys(name for case in listed for name in case))
    if clash := [name for name in parameters if name in (*RESULTS, "case")]:
        raise ModelError(f"a parameter cannot be called {quoted(clash[0])}, since a column of the results is")
    if output is not None and output_suffix(output, ".csv") != ".csv":
        raise ModelError(f"{printable(output)}: a sweep is written as .csv")
    settings = [getattr(build, "identity", None), {name: options[name] for name in options if name != "threads"}]
    keys = [_key([case, settings]) for case in listed]
    by_key = dict(zip(keys, listed, strict=True))
    options = {"threads": 1} | options
    with contextlib.ExitStack() as stack:
        log = (
            None if output is None else stack.enter_context(contextlib.closing(SweepLog(output, parameters, set(keys))))
        )
        results = dict(log.finished) if log else {}
        waiting = [key for key in by_key if key not in results]
        if jobs := {key: functools.partial(_solve_case, build, by_key[key], options) for key in waiting}:
            for key, answer in stack.enter_context(contextlib.closing(answers(jobs, executor))):
                results[key] = _failure(answer) if isinstance(answer, BaseException) else answer
                if log:
                    log.add(key, by_key[key] | results[key])
    return [dict.fromkeys(parameters) | case | results[key] for key, case in zip(keys, listed, strict=True)]


def _listed(cases: Any) -> list[Row]:
    if is_frame(cases):
        cases = cases.to_dict("records")
    if isinstance(cases, Mapping):
        axes = (
            values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
            for values in cases.values()
        )
        names = list(cases)
        cases = (dict(zip(names, values, strict=True)) for values in itertools.product(*axes))
    listed = list(itertools.islice(cases, _MOST_CASES + 1))
    if len(listed) > _MOST_CASES or not all(isinstance(case, Mapping) for case in listed):
        raise ModelError(
            f"the cases must be a grid, or a list of mappings from names to values, and at most {_MOST_CASES:,}"
        )
    return [
        {name: value.item() if isinstance(value, np.generic) else value for name, value in case.items()}
        for case in listed
    ]


def _key(description: Any) -> str:
    """Names a case with its options. A letter keeps a spreadsheet from taking it for a number; a dot ends it."""
    text = json.dumps(
        description, sort_keys=True, default=lambda value: value.tolist() if hasattr(value, "tolist") else repr(value)
    )
    return f"c{hashlib.sha256(text.encode()).hexdigest()[:16]}."


def _failure(error: BaseException) -> Row:
    cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    return dict.fromkeys(RESULTS) | {"error": printable(cause)}


def _solve_case(build: Callable[..., Models], case: Row, options: Row) -> Row:
    try:
        solution = solve(build(**case), **options)
    except Exception as error:
        return _failure(error)
    if solution.status == "interrupted":
        return _failure(ModelError("interrupted"))
    lower, upper = solution.bounds()
    action = unwrap(solution).action()  # Its name, which a log can hold.
    at_start = {"value": solution.value(), "lower": lower, "upper": upper, "action": action, "error": None}
    return {name: at_start[name] if name in at_start else getattr(solution, name) for name in RESULTS}

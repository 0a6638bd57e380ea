"""Solve one model for many values of its parameters."""

import contextlib
import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np

from pldp.analysis.ledger import RESULTS, Ledger, Row
from pldp.base.budget import cores
from pldp.base.errors import ModelError, printable, quoted, suggestion
from pldp.base.optional import optional
from pldp.formats.files import FilePath, suffix
from pldp.models.problem import Models
from pldp.solvers.solve import solve

_MOST_CASES = 1_000_000


def sweep(
    build: Callable[..., Models],
    cases: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    *,
    output: FilePath | None = None,
    executor: Executor | str | None = None,
    **options: Any,
) -> list[Row]:
    """`solve(build(**case), **options)` for each case, as one row each, in the order of the cases.

    `cases` is a grid, as lists of values by name, or a list of cases. `executor` is any executor or the
    address of a Dask scheduler; by default, local processes. A case that fails is a row with its `error`.
    Rows are added to the CSV file `output` as they finish, and a rerun solves only those that are missing.
    """
    known = list(inspect.signature(solve).parameters)[1:-1]
    for name in options:
        if name not in known:
            raise ModelError(f"unknown option {quoted(name)}{suggestion(name, known)}")
    listed = _listed(cases)
    parameters = list(dict.fromkeys(name for case in listed for name in case))
    if clash := [name for name in parameters if name in (*RESULTS, "case")]:
        raise ModelError(f"a parameter cannot be called {quoted(clash[0])}, since a column of the results is")
    if output is not None and suffix(output) != ".csv":
        raise ModelError(f"{printable(output)}: a sweep is written as .csv")
    settings = [getattr(build, "identity", None), {name: options[name] for name in options if name != "threads"}]
    keys = [_key([case, settings]) for case in listed]
    ledger = None if output is None else Ledger(output, parameters, set(keys))
    results = dict(ledger.finished) if ledger else {}
    if waiting := {key: case for key, case in zip(keys, listed, strict=True) if key not in results}:
        with _opened(executor, len(waiting)) as pool:
            futures = {
                pool.submit(_solve_case, build, case, {"threads": 1} | options): key for key, case in waiting.items()
            }
            try:
                for future in as_completed(futures):
                    key, error = futures[future], future.exception()
                    results[key] = future.result() if error is None else _failure(error)
                    if ledger:
                        ledger.add(key, waiting[key] | results[key])
            finally:
                for future in futures:
                    future.cancel()
    return [dict.fromkeys(parameters) | case | results[key] for key, case in zip(keys, listed, strict=True)]


def _listed(cases: Any) -> list[Row]:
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


@contextlib.contextmanager
def _opened(executor: Executor | str | None, count: int) -> Iterator[Executor]:
    if isinstance(executor, str):
        distributed = optional("distributed", "dask")
        try:
            client = distributed.Client(executor, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot reach the Dask scheduler at {quoted(executor)}: {printable(error)}") from None
        with client:
            yield client.get_executor(pure=False)
    elif executor is None:
        import loky  # Unlike the standard pool, it takes lambdas and the functions of a notebook.

        pool = loky.ProcessPoolExecutor(min(cores(), count))
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
    else:
        yield executor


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
    at_start = {"value": solution.value(), "lower": lower, "upper": upper, "action": solution.action(), "error": None}
    return {name: at_start[name] if name in at_start else getattr(solution, name) for name in RESULTS}

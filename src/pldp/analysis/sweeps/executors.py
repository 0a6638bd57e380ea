"""Where the cases of a sweep run: in local processes, on the caller's executor, or on a Dask cluster."""

import sys
import warnings
from concurrent.futures import Executor, Future, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from typing import Any

from pldp.analysis.sweeps.workers import Answers, Jobs, in_processes
from pldp.base.errors import ModelError, printable, quoted
from pldp.base.machine import cores
from pldp.base.optional import optional


def check_executor(executor: Any) -> None:
    if _is_dask(executor, "Client"):
        if executor.asynchronous or executor.status in ("closing", "closed"):
            raise ModelError("the Dask Client given as executor must be open, and not asynchronous")
    elif not isinstance(executor, Executor | str | None):
        raise ModelError(
            "executor must be a concurrent.futures executor, a Dask Client or the address of a Dask scheduler, "
            f"not {quoted(repr(executor))}"
        )


def answers(jobs: Jobs, executor: Any) -> Answers:
    """Run the jobs. Closing this abandons those that are left. An executor or a Client of the caller's stays open."""
    if executor is None:
        yield from in_processes(jobs, cores())
    elif isinstance(executor, str):
        distributed = optional("distributed", "dask")
        try:
            client = distributed.Client(executor, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot reach the Dask scheduler at {quoted(executor)}: {printable(error)}") from None
        with client:
            yield from _on_executor(jobs, client.get_executor(pure=False))
    else:
        yield from _on_executor(jobs, executor.get_executor(pure=False) if _is_dask(executor, "Client") else executor)


def _is_dask(thing: Any, name: str) -> bool:
    """Whoever holds one of Dask's objects has imported it, so it need not be imported to ask."""
    return isinstance(thing, getattr(sys.modules.get("distributed"), name, ()))


def _on_executor(jobs: Jobs, executor: Executor) -> Answers:
    """A worker's death fails every job that a pool holds, and on Dask every job that the worker held."""
    stranded = {}
    suspects = {}
    with closing(_submitted(jobs, executor)) as ended:
        for key, answer in ended:
            if isinstance(answer, BrokenProcessPool):
                stranded[key] = jobs[key]
            elif _is_dask(answer, "KilledWorker"):
                suspects[key] = jobs[key]
            else:
                yield key, answer
    for key, job in suspects.items():
        # Dask has tried each several times, so one that is alone in failing is guilty without another trial.
        answer = dict(_submitted({key: job}, executor))[key] if len(suspects) > 1 else None
        if answer is None or _is_dask(answer, "KilledWorker"):
            answer = ModelError("the Dask worker died each time that it ran this case")
        yield key, answer
    if stranded:
        warnings.warn("the executor's pool of processes broke, so pldp's own take the remaining cases", stacklevel=4)
        yield from in_processes(stranded, min(cores(), getattr(executor, "_max_workers", cores())))


def _submitted(jobs: Jobs, executor: Executor) -> Answers:
    futures: dict[Future[Any], str] = {}
    try:
        for key, job in jobs.items():
            try:
                futures[executor.submit(job)] = key
            except BrokenProcessPool as error:
                yield key, error
            except RuntimeError as error:
                raise ModelError(f"the executor takes no work: {printable(error)}") from None
        for future in as_completed(futures):
            if future.cancelled():
                yield futures[future], ModelError("the executor cancelled this case")
            else:
                yield futures[future], future.result() if future.exception() is None else future.exception()
    finally:
        for future in futures:
            future.cancel()

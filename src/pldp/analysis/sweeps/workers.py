"""Local worker processes, of which any may die without harm to the others.

A pool shares its queues among its workers, so one death breaks it and hides which job was the cause. Here each
worker has a pipe of its own and holds one job at a time.
"""

import contextlib
import math
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from multiprocessing.connection import Connection, wait
from typing import Any

from pldp.base.errors import ModelError
from pldp.base.machine import Memory
from pldp.base.processes import kill_with_descendants

Jobs = Mapping[str, Callable[[], Any]]
Answers = Generator[tuple[str, Any], None, None]
"""As each job ends, its key with its result or with the exception that stands for it."""

_POLL_SECONDS = 1.0
"""A worker's own children can keep its pipe open after its death, so the process is looked at too."""
_MOST_HANDLES = 60
"""Windows waits on at most 63 at once."""
_TURN_SECONDS = 0.01
"""With more, each batch of them is waited on for so long."""
_BYTES_OF_A_WORKER = 5e8
"""Python with the kernels takes 200 MB, or twice that while it compiles them. The rest is for a modest solve."""


def in_processes(jobs: Jobs, count: int) -> Answers:
    """Run the jobs on `count` workers, or as many as fit in memory. They are killed when this ends or is closed.

    A worker may be killed from outside, or by what an earlier job left in it. So a job is blamed only if it also
    dies in a new one.
    """
    waiting = deque(jobs)
    retried = set()
    count = max(math.floor(min(count, len(jobs), Memory().free() / _BYTES_OF_A_WORKER)), 1)
    workers = [_Worker(count) for _ in range(count)]
    busy: dict[_Worker, str] = {}
    try:
        while waiting or busy:
            for worker in workers:
                if waiting and worker not in busy:
                    busy[worker] = waiting.popleft()
                    worker.begin(jobs[busy[worker]])
            for worker in _finished(list(busy)):
                key = busy.pop(worker)
                try:
                    answer = worker.answer()
                except _Died as death:
                    if key not in retried:
                        retried.add(key)
                        busy[worker] = key
                        worker.begin(jobs[key])
                        continue
                    answer = ModelError(f"the worker process died twice on this case: {death}")
                yield key, answer
    finally:
        for worker in workers:
            worker.stop()


def _finished(workers: list["_Worker"]) -> list["_Worker"]:
    ready = _ready([worker.pipe for worker in workers])
    return [worker for worker in workers if worker.pipe in ready or not worker.process.is_alive()]


def _ready(pipes: list[Connection]) -> list[object]:
    """Those that can be read, as soon as there is one, or none after `_POLL_SECONDS`."""
    if len(pipes) <= _MOST_HANDLES:
        return [*wait(pipes, _POLL_SECONDS)]
    batches = [pipes[first : first + _MOST_HANDLES] for first in range(0, len(pipes), _MOST_HANDLES)]
    deadline = time.monotonic() + _POLL_SECONDS
    ready: list[object] = []
    while not ready and time.monotonic() < deadline:
        ready = [pipe for batch in batches for pipe in wait(batch, _TURN_SECONDS)]
    return ready


class _Died(Exception):
    """A worker ended before it answered. The message says how."""


class _Worker:
    """A process that starts with its first job, and again with the first one after its death."""

    def __init__(self, workers: int) -> None:
        """It shares the memory with the other `workers`."""
        self._workers = workers
        self.process: Any = None
        self.pipe: Any = None

    def begin(self, job: Callable[[], Any]) -> None:
        from loky.backend.reduction import dumps  # Unlike pickle, it takes lambdas and the functions of a notebook.

        try:
            message = dumps(job)
        except Exception as error:
            message = dumps(ModelError(f"the case cannot be sent to a worker process: {error}"))
        if self.process is None:
            self._start()
        with contextlib.suppress(OSError):  # If it is dead, `answer` says so.
            self.pipe.send_bytes(message)

    def _start(self) -> None:
        from loky.backend import get_context  # Its processes do not run the caller's script again.

        context = get_context("loky")
        try:
            self.pipe, theirs = context.Pipe()
            with theirs:
                process = context.Process(target=_serve, args=(theirs, self._workers))
                process.start()
                self.process = process
        except OSError as error:
            raise ModelError(f"cannot start a worker process: {error.strerror}") from None

    def answer(self) -> Any:
        with contextlib.suppress(EOFError, OSError):
            if self.pipe.poll():
                return self.pipe.recv()
        process = self.process
        process.join(_POLL_SECONDS)
        self.stop()
        raise _Died(_cause_of_death(process.exitcode))

    def stop(self) -> None:
        if self.process is not None:
            if self.process.is_alive():
                kill_with_descendants(self.process.pid)
                self.process.join()
            self.pipe.close()
            self.process = None


def _cause_of_death(code: int | None) -> str:
    if code is None or code >= 0:
        return f"it exited with status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"it was killed by {name}{', perhaps for lack of memory' if name == 'SIGKILL' else ''}"


def _serve(pipe: Connection, workers: int) -> None:
    Memory.sharers = workers
    # Ctrl-C reaches the whole process group, and it is for the parent to act on it.
    signal.signal(signal.SIGINT, lambda *_: None)
    with contextlib.suppress(EOFError, OSError):  # The parent has gone.
        while True:
            pipe.send(_answer_to(pipe.recv_bytes()))


def _answer_to(message: bytes) -> Any:
    try:
        job = pickle.loads(message)
        return job if isinstance(job, ModelError) else job()
    except BaseException as error:  # It goes back as text, since not every exception can be pickled.
        return ModelError(f"{type(error).__name__}: {error}")

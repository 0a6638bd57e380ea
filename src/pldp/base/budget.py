"""Limits on time, work and memory, threads, and Ctrl-C.

Python handles a signal only in the main thread and only between kernels. So a solve runs in a worker
thread while the caller's thread watches the clock, and every long kernel takes a *meter*: two integers,
the work it has done and the work it may do. Setting the second below zero makes the kernel return.
"""

import contextlib
import contextvars
import math
import signal
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from pldp.base import jit
from pldp.base.arrays import Ints
from pldp.base.errors import number, whole
from pldp.base.machine import Memory, cores

Result = TypeVar("Result")
Item = TypeVar("Item")

DONE = 0
"""The entry of a meter for the work done. A unit of work is roughly one multiplication in a vectorised loop."""
LIMIT = 1
"""Its entry for the work that may be done."""

_POLL_SECONDS = 0.02
_WORTH_A_THREAD = 30_000_000
"""Until a solve has done this much work, handing tasks to threads costs more than it saves."""
_WORTH_COUNTING = 10_000
"""Bytes. The bookkeeping for less would slow a small solve down."""
_SETTING_UP_SECONDS = 0.5
_SETTING_UP_BYTES = 1e8
"""These two may be spent on setting up, however low the limits are."""
_SHARE_TO_STORE = 0.5
"""Of the free memory. The rest is for what no solver counts: compiled kernels, and arrays while they are copied."""
_RESERVED_SHARE = 0.2
"""A job is stopped when only this share is left of the memory that was free at its start."""
_RESERVED_BYTES = 4e8
"""It goes on while more than this is left, whatever the share."""


class Stopped(Exception):
    """A limit was reached. Solvers catch this and return their best result."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Budget:
    """What a solve may spend. Work is counted, not timed, so limits on it give repeatable results."""

    def __init__(self, seconds: float = math.inf, work: float = math.inf, threads: int | None = None) -> None:
        self.seconds = seconds
        self.memory = math.inf
        self._held = np.zeros(1)  # Bytes. Parts share it, and it outlives them.
        self.allowance = work
        self.cap = math.inf
        """Two limits on work: the caller's, and the one that a solver sets itself when epsilon is out of reach."""
        self.threads = threads or cores()
        self.work = 0
        self._started = jit.clock()
        self.grace = 0.0
        self._reason: str | None = None
        self._lock = threading.Lock()
        self._meters: dict[int, Ints] = {}
        self._parts: list[Budget] = []
        self._pool: list[ThreadPoolExecutor | None] = [None]  # Parts share it.
        self._gauge: Memory | None = None
        self._reserve = 0.0

    @staticmethod
    def of(time_limit: float | None, threads: int | None) -> "Budget":
        """From a user's options, checked."""
        seconds = math.inf if time_limit in (None, math.inf) else number(time_limit, "the time limit", 0)
        return Budget(seconds, threads=None if threads is None else whole(threads, "the number of threads", 1, 1024))

    def limit_memory(self, megabytes: float) -> None:
        """From a user's option, checked, and lowered to what is really there."""
        wanted = 1e6 * number(megabytes, "the memory limit", 0)
        self.memory = min(wanted, _SHARE_TO_STORE * self.watch_memory() / Memory.sharers)

    def watch_memory(self) -> float:
        """Have `supervise` stop the job before the system would kill it. Returns the bytes that are free now."""
        self._gauge = Memory()
        free = self._gauge.free()
        self._reserve = min(_RESERVED_SHARE * free, _RESERVED_BYTES)
        return free

    @property
    def elapsed(self) -> float:
        return jit.clock() - self._started

    @property
    def work_limit(self) -> float:
        return min(self.allowance, self.cap)

    def part(self, seconds: float = math.inf, grace: float = 0.0) -> "Budget":
        """A budget for one phase. It stops when this one does, but not in its first `grace` seconds."""
        part = Budget(seconds, self.work_limit, self.threads)
        part.memory = self.memory
        part._held = self._held
        part._pool = self._pool
        part.grace = grace
        with self._lock:
            part._reason = None if grace else self._reason
            self._parts.append(part)
        return part

    def setting_up(self) -> "Budget":
        """A budget for what must be done before there is any result. A small job finishes it whatever the limits."""
        part = self.part(grace=_SETTING_UP_SECONDS)
        part.memory = max(self.memory, _SETTING_UP_BYTES)
        return part

    @property
    def room(self) -> float:
        """The bytes that are left of `memory`."""
        return self.memory - float(self._held[0])

    def hold(self, owner: object, size: float) -> None:
        """Count so many bytes against `memory` for as long as their owner lives. Raises Stopped past the limit."""
        if size > _WORTH_COUNTING:
            self._held += size
            weakref.finalize(owner, np.subtract, self._held, size, self._held)
            if self.room < 0:
                raise Stopped("memory limit")

    def require(self, size: float) -> None:
        """Raise Stopped if a limit has been reached, or if so many bytes would not fit."""
        self.check()
        if size > self.room:
            raise Stopped("memory limit")

    def status(self, stop: Stopped | MemoryError) -> str:
        """Why a solve ended, as a solution says it."""
        if isinstance(stop, MemoryError):
            return "memory limit"
        return "precision" if stop.reason == "work limit" and self.work > self.cap else stop.reason

    def stop(self, reason: str) -> None:
        with self._lock:
            self._reason = self._reason or reason
            for meter in self._meters.values():
                meter[LIMIT] = -1
            for part in self._parts:
                if part.elapsed >= part.grace:
                    part.stop(reason)

    def check(self) -> None:
        """Raise Stopped if a limit has been reached."""
        if self._reason:
            raise Stopped(self._reason)
        if self.work > self.work_limit:
            raise Stopped("work limit")

    def add_work(self, work: int) -> None:
        with self._lock:
            self.work += work

    def run(self, kernel: Callable[..., Result], *arguments: Any) -> Result:
        """Call a kernel whose last argument is a meter. A result cut short is never returned."""
        meter = np.array([0, min(self.work_limit - self.work, 2**62)], dtype=np.int64)
        with self._lock:
            self.check()
            self._meters[id(meter)] = meter
        result = kernel(*arguments, meter)
        with self._lock:
            del self._meters[id(meter)]
            self.work += int(meter[DONE])
        self.check()
        return result

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Run independent tasks, on threads once that pays. The results keep the order of the items."""
        if self.threads == 1 or len(items) < 2 or self.work < _WORTH_A_THREAD:
            return [task(item) for item in items]
        pool = self._pool[0] = self._pool[0] or ThreadPoolExecutor(self.threads, "pldp")
        helps = _in_pool.get()
        context = contextvars.copy_context()
        context.run(_in_pool.set, True)
        futures = [pool.submit(context.copy().run, task, item) for item in items]
        if helps:
            for n in range(len(items)):  # A task that waited for its own could leave no thread to run them.
                if futures[n].cancel():
                    futures[n] = Future()
                    try:
                        futures[n].set_result(task(items[n]))
                    except BaseException as error:
                        futures[n].set_exception(error)
        for future in futures:
            future.exception()  # Let all finish before one raises: they share arrays with the caller.
        return [future.result() for future in futures]

    def under(self, job: Callable[[], Result]) -> Result:
        """Run `job` here, with this as the `current` budget."""
        token = _current.set(self)
        try:
            return job()
        finally:
            _current.reset(token)

    def watch_clock(self) -> None:
        if self.elapsed >= self.seconds or self._reason:
            self.stop(self._reason or "time limit")
        for part in list(self._parts):
            part.watch_clock()

    def supervise(self, job: Callable[[], Result], tick: Callable[[], None] = lambda: None) -> Result:
        """Run `job` in a worker, stopping it at the time limit or on Ctrl-C, and call `tick` meanwhile.

        KeyboardInterrupt escapes on a second Ctrl-C, or while a kernel compiles, which cannot be stopped.
        """
        results: list[Result] = []
        errors: list[BaseException] = []
        finished = threading.Event()

        def work() -> None:
            try:
                results.append(self.under(job))
            except BaseException as error:
                errors.append(error)
            finished.set()

        self.watch_clock()
        try:
            with _counting_ctrl_c() as presses:
                threading.Thread(target=work, name="pldp", daemon=True).start()
                while not finished.wait(_POLL_SECONDS):
                    if presses and (len(presses) > 1 or jit.compiling()):
                        raise KeyboardInterrupt
                    if presses:
                        self.stop("interrupted")
                    if self._gauge and self._gauge.free() < self._reserve:
                        self.stop("memory limit")
                    self.watch_clock()
                    tick()
                if presses:
                    self.stop("interrupted")
        except BaseException:
            self.stop("interrupted")
            raise
        if errors:
            raise errors[0]
        return results[0]

    @property
    def reason(self) -> str | None:
        return self._reason

    @property
    def stopped(self) -> bool:
        return self._reason is not None

    @property
    def interrupted(self) -> bool:
        return self._reason == "interrupted"

    def finish(self, job: Callable[[], Result], tick: Callable[[], None] = lambda: None) -> Result:
        """Supervise a job that has no partial result, so that Ctrl-C raises KeyboardInterrupt at once."""
        try:
            return self.supervise(job, tick)
        finally:
            if self.interrupted:
                raise KeyboardInterrupt from None


@contextlib.contextmanager
def _counting_ctrl_c() -> Iterator[list[int]]:
    """Note each Ctrl-C instead of raising at an arbitrary point. A program's own handler is left in place."""
    presses: list[int] = []
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, lambda number, _: presses.append(number))
    try:
        yield presses
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


_current: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)
_in_pool = contextvars.ContextVar("in_pool", default=False)


def current() -> Budget:
    """The budget of the supervised job that is running, for arithmetic on functions, which cannot be given one."""
    return _current.get() or Budget(threads=1)

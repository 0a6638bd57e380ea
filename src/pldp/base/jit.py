"""How kernels are compiled, and how much time that has taken."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from pldp.base.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, *, fastmath: bool = False, forceinline: bool = False, **options: Any) -> Function:
    # These two are always stated, since otherwise a function inherits them from its caller.
    options.update(fastmath=fastmath, forceinline=forceinline, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher = numba.njit(**options)(function)
    # Without its source there is no key, and another Numba may keep its cache elsewhere. Each process then compiles.
    with contextlib.suppress(OSError, AttributeError):
        dispatcher._cache = KernelCache(function, dispatcher._cache)  # noqa: SLF001 - Numba has no public way to set it.
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic, cached on disk, without the GIL."""
    return _compiled(function, _nrt=True)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so that it needs no reference counting."""
    return _compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """A leaf that only kernels may call. It compiles faster for having no entry from Python."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """An inner kernel that is copied into its callers, since passing it tuples of arrays costs more than its work."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def vectorised(function: Function) -> Function:
    """An inner kernel with `fastmath`, which must see finite numbers only.

    It is for choices that no certificate relies on, and for dot products, whose error bound holds in any order.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, fastmath=True)


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Times one kind of Numba's events. They nest, and several threads may be in one at once."""

    def __init__(self, kind: str) -> None:
        self.depth = 0
        self.listeners: list[Callable[[], None]] = []
        self._since = self._spent = 0.0
        self._lock = threading.Lock()
        with contextlib.suppress(ValueError):  # If Numba has no such event, the clock just goes on.
            event.register(kind, self)

    def on_start(self, _: Any) -> None:
        with self._lock:
            if self.depth == 0:
                self._since = time.perf_counter()
            self.depth += 1
        while self.listeners:
            self.listeners.pop()()

    def on_end(self, _: Any) -> None:
        with self._lock:
            self.depth -= 1
            if self.depth == 0:
                self._spent += time.perf_counter() - self._since

    def outside(self) -> float:
        with self._lock:
            return (self._since if self.depth else time.perf_counter()) - self._spent


_compiling = _Stopwatch("numba:compile")
_compiling_or_loading = _Stopwatch("numba:compiler_lock")


def on_first_compilation(listener: Callable[[], None]) -> None:
    _compiling.listeners.append(listener)


def compiling() -> bool:
    """Whether a kernel is being compiled now."""
    return _compiling.depth > 0


def clock() -> float:
    """Seconds on a clock that stands still while kernels are compiled or loaded from the cache."""
    return _compiling_or_loading.outside()

"""How kernels are compiled, and how much time that has taken."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, *, fastmath: bool = False, **options: Any) -> Function:
    # `fastmath` is always stated, since otherwise a function inherits it from its caller.
    options.update(fastmath=fastmath, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so every process compiles afresh.
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic, cached on disk, without the GIL."""
    return _compiled(function, _nrt=True)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so that it needs no reference counting."""
    return _compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """A leaf that only kernels may call. It compiles faster for having no entry from Python."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def vectorised(function: Function) -> Function:
    """An inner kernel with `fastmath`, which must see finite numbers only.

    It is for choices that no certificate relies on, and for dot products, whose error bound holds in any order.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, fastmath=True)


class _Compiler(event.Listener):  # type: ignore[misc]
    """Watches Numba. Compilations nest, and Numba runs one at a time."""

    def __init__(self) -> None:
        self.depth = 0
        self.listeners: list[Callable[[], None]] = []
        self._since = 0.0
        self._spent = 0.0

    def on_start(self, _: Any) -> None:
        if self.depth == 0:
            self._since = time.perf_counter()
        self.depth += 1
        while self.listeners:
            self.listeners.pop()()

    def on_end(self, _: Any) -> None:
        if self.depth == 1:
            self._spent += time.perf_counter() - self._since
        self.depth -= 1

    def clock(self) -> float:
        return (self._since if self.depth else time.perf_counter()) - self._spent


_compiler = _Compiler()
event.register("numba:compile", _compiler)


def on_first_compilation(listener: Callable[[], None]) -> None:
    _compiler.listeners.append(listener)


def compiling() -> bool:
    """Whether a kernel is being compiled now."""
    return _compiler.depth > 0


def clock() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return _compiler.clock()

"""Compiled kernels on disk.

Numba's own cache looks only at a kernel's own file, although the code of the kernels that it calls and the constants
that it reads are compiled into it. Here the key covers every file of the package that its module imports, directly or
not. Each entry is one file with a checksum, so a damaged one is a miss.

Saving and loading go through parts of Numba that are private. If a release changes those, every entry is a miss too.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^[ \t]*from pldp([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


def folders() -> list[Path]:
    """Where kernels are looked for. They are saved in the first that can be written."""
    own = f"pldp-{_digest(_PACKAGE)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, own)]
    home = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__" / "kernels", *([Path(home, own)] if os.path.isabs(home) else [])]


def writable_folder() -> Path | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe = _temporary_in(folder)  # Only writing tells: on Windows, `os.access` calls every folder writable.
            probe.touch(exist_ok=False)
            probe.unlink()
            return folder
    return None


def _temporary_in(folder: Path) -> Path:
    return folder / f"{secrets.token_hex(8)}.tmp"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _scanned(path: Path) -> tuple[str, list[Path]]:
    """A digest of a source file, and the package's files that it imports."""
    source = path.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        if place.is_dir():
            imported += [place / "__init__.py", *(place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
        else:
            imported.append(place.with_suffix(".py"))
    return hashlib.sha256(source).hexdigest(), [file for file in imported if file.is_file()]


@functools.cache
def _sources_digest(path: Path) -> str:
    found = {path}
    waiting = [path]
    while waiting:
        fresh = set(_scanned(waiting.pop())[1]) - found
        found |= fresh
        waiting += fresh
    return _digest(numba.__version__, np.__version__, sorted(_scanned(file)[0] for file in found))


class KernelCache:
    """What Numba asks for one function's machine code. Raises OSError if the function has no source file."""

    def __init__(self, function: Callable[..., Any], idle: object) -> None:
        """`idle` is Numba's cache that stores nothing. It answers whatever else Numba may ask."""
        self._idle = idle
        self._name = f"{function.__module__}.{function.__name__}-{sys.implementation.cache_tag}"
        # Read now, since an upgrade may replace the files while this process still runs the old code.
        self._sources = _sources_digest(Path(function.__code__.co_filename))

    def _file(self, signature: Any, codegen: Any) -> str:
        settings = numba.config.BOUNDSCHECK, str(numba.config.OPT)
        return f"{self._name}-{self._sources}-{_digest(str(signature), codegen.magic_tuple(), settings)}.kernel"

    def __getattr__(self, name: str) -> object:
        return getattr(self.__dict__.get("_idle"), name)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        for folder in folders():
            with contextlib.suppress(Exception):  # Whatever is wrong with an entry, compiling puts it right.
                return self._load(folder, *arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **named)

    def _load(self, folder: Path, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        data = (folder / self._file(signature, context.codegen())).read_bytes()
        checksum = data[:_CHECKSUM_BYTES]
        code = data[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(code).digest():
            raise ValueError("the entry is damaged")
        return CompileResult._rebuild(context, *pickle.loads(code))  # noqa: SLF001

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if result.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        code = dumps(result._reduce())  # noqa: SLF001 - These two are how Numba's own cache works.
        if folder := writable_folder():
            self._write(folder / self._file(signature, result.codegen), hashlib.sha256(code).digest() + code)

    def _write(self, path: Path, data: bytes) -> None:
        """Write an entry whole, and remove this function's entries for other sources."""
        temporary = _temporary_in(path.parent)
        try:
            temporary.write_bytes(data)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        for other in path.parent.glob(f"{self._name}-*"):
            if self._sources not in other.name:
                other.unlink(missing_ok=True)

"""Outputs that are written to in place: pipes, devices, and files that this process was handed open.

Such an output is called a stream here. It cannot be replaced, rewound or read back.
"""

import contextlib
import errno
import io
import os
import select
import stat
import sys
from collections.abc import Iterator
from typing import IO, Any

_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")
_MOST_LINKS = 40
"""Linux follows no more than this, and takes a longer chain for a loop."""


def is_stream(path: str | os.PathLike[str]) -> bool:
    """False for a path that cannot be examined: writing it as a file reports the cause."""
    try:
        return _descriptor(path) is not None or stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR)
    except OSError:
        return False


def check_stream(path: str | os.PathLike[str]) -> None:
    """Raise OSError if it cannot be written. Opening a FIFO would wait for its reader, and closing it would end it."""
    if (descriptor := _descriptor(path)) is not None:
        os.write(descriptor, b"")
    elif stat.S_ISSOCK(os.stat(path).st_mode):
        raise OSError(errno.ENXIO, "Is a socket")
    elif not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))


@contextlib.contextmanager
def open_stream(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """What is written follows whatever has been printed. A FIFO waits here for its reader."""
    for printed in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # It may be missing, broken or closed.
            printed.flush()
    # Opened again by name, a redirected file would get a position of its own, and later prints would overwrite this.
    ours = _descriptor(path)
    descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0)) if ours is None else os.dup(ours)
    try:
        with io.BufferedWriter(_Forward(descriptor)) as file:
            yield file
    finally:
        os.close(descriptor)


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor that a path stands for: /dev/fd/N, a link to that, or the file that printing goes to."""
    folders = {os.path.realpath(folder) for folder in _DESCRIPTOR_FOLDERS}
    link = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(link)
        if name.isdecimal() and len(name) < 10 and os.path.realpath(folder) in folders:
            return int(name)
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    for printed in (sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(OSError, ValueError):
            if printed and os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(printed.fileno())):
                return printed.fileno()
    return None


class _Forward(io.RawIOBase):
    """Refuses to seek. A file opened with >> would agree to, and then put a zip archive's corrections at its end."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        while True:
            try:
                return os.write(self._descriptor, data)
            except BlockingIOError:  # Whoever shares the pipe may have made it non-blocking.
                select.select([], [self._descriptor], [])

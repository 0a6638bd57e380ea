"""Writing a file whole or not at all, and a stream as it comes."""

import gzip
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pldp.base.errors import ModelError, printable
from pldp.base.files import FilePath, suffix
from pldp.base.streams import check_stream, is_stream, open_stream


def output_suffix(path: FilePath, usual: str) -> str:
    """The format to write. A stream such as /dev/stdout has no extension to give one, and gets the `usual`."""
    return suffix(path) or (usual if is_stream(path) else "")


def _beside(path: Path) -> Path:
    return path.with_name(f".pldp-{secrets.token_hex(6)}.tmp")


@contextmanager
def writing_to(path: FilePath) -> Iterator[None]:
    """Report a failure to write as bad input."""
    try:
        yield
    except OSError as error:
        raise ModelError(f"{printable(os.fspath(path))}: cannot be written: {error.strerror}") from None


def _target(path: FilePath) -> Path:
    """The file behind any links, if it may be written. Renaming alone would replace a read-only file or a loop."""
    with suppress(FileNotFoundError):
        os.close(os.open(path, os.O_WRONLY))
    return Path(os.path.realpath(path))


def check_writable(path: FilePath) -> None:
    """Fail now if `replacing(path)` would fail later. Leaves an existing file as it is, and opens no stream."""
    with writing_to(path):
        if is_stream(path):
            check_stream(path)
        else:
            probe = _beside(_target(path))
            probe.touch(exist_ok=False)
            probe.unlink()


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is whole. A name in `.gz` is gzipped.

    A stream is written to directly, and then the file cannot seek.
    """
    with writing_to(path), (open_stream if is_stream(path) else _renamed_when_whole)(path) as file:
        if _gzipped(path):
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                yield packed  # type: ignore[misc]
        else:
            yield file


@contextmanager
def _renamed_when_whole(path: FilePath) -> Iterator[IO[bytes]]:
    target = _target(path)
    temporary = _beside(target)
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            os.chmod(temporary, target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _gzipped(path: FilePath) -> bool:
    return os.fspath(path).lower().endswith(".gz")


def _encoded(line: str) -> bytes:
    return f"{line}\n".encode(errors="backslashreplace")


def write_lines(path: FilePath, lines: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(map(_encoded, lines))


class GrowingFile:
    """A text file that begins as `lines`, and in which each line added is on disk, or with the reader, at once."""

    def __init__(self, path: FilePath, lines: list[str]) -> None:
        self._path = path
        self._stack = ExitStack()
        # A stream stays open between lines, since its reader takes a close for the end.
        with writing_to(path):
            self._stream = self._stack.enter_context(open_stream(path)) if is_stream(path) else None
        if self._stream is None:
            write_lines(path, lines)
            return
        try:
            self.add("\n".join(lines))
        except BaseException:
            self.close()
            raise

    def add(self, line: str) -> None:
        # Gzip members may follow one another. With one for each line, the file is whole after every line.
        data = gzip.compress(_encoded(line), mtime=0) if _gzipped(self._path) else _encoded(line)
        with writing_to(self._path):
            if self._stream is None:
                _append(self._path, data)
            else:
                self._stream.write(data)
                self._stream.flush()

    def close(self) -> None:
        with writing_to(self._path):
            self._stack.close()


def _append(path: FilePath, data: bytes) -> None:
    """All of it or none, since half a gzip member on a full disk would make the earlier ones unreadable."""
    size = os.path.getsize(path)
    try:
        with open(path, "ab") as file:
            file.write(data)
            file.flush()
            with suppress(OSError):
                os.fsync(file.fileno())
    except OSError:
        os.truncate(path, size)
        raise

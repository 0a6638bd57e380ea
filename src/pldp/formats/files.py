"""Reading bytes and text however they were saved, and writing files whole or not at all."""

import codecs
import gzip
import io
import os
import re
import secrets
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pldp.base.errors import ModelError, printable
from pldp.formats.streams import check_stream, is_stream, open_stream

FilePath = str | os.PathLike[str]

LARGEST_FILE = 1 << 30
"""In bytes, after decompression."""
_CHUNK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.-]{1,40})")
_LOOKALIKES = {
    **dict.fromkeys("\u0085\u2028\u2029", "\n"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b", ""),
    "\u2212": "-",
}


def suffix(path: FilePath) -> str:
    """The extension that gives the format: lower case, and looking through `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def output_suffix(path: FilePath, usual: str) -> str:
    """The format to write. A stream such as /dev/stdout has no extension to give one, and gets the `usual`."""
    return suffix(path) or (usual if is_stream(path) else "")


def read_bytes(path: FilePath) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as file:
            data = _limited(file, keep=True)
        if data.startswith(b"\x1f\x8b"):
            _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), keep=False)  # Measure before taking memory.
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ModelError(f"the gzip data is damaged ({printable(error)})") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    return data


def _limited(file: io.BufferedIOBase, *, keep: bool) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        if size > LARGEST_FILE:
            raise ModelError(f"the content is larger than the limit of {LARGEST_FILE >> 20} MiB")
        if keep:
            chunks.append(chunk)
    return b"".join(chunks)


def read_text(path: FilePath) -> str:
    """A text file with plain line ends and spaces, from any encoding that it marks or that can be told."""
    text = _decode(read_bytes(path)).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
    if "\0" in text:
        raise ModelError("this is not a text file")
    if not text or text.isspace():
        raise ModelError("the file is empty")
    return text


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and max(head[0::2].count(0), head[1::2].count(0)) > len(head) / 4:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ModelError(f"the text is not valid {encoding} at byte {error.start}") from None
    if declared := _DECLARED.match(data):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, ValueError):
            pass
    if not re.sub(rb"#[^\r\n]*", b"", data).isascii():
        warnings.warn("the file is not UTF-8, so its accented letters were read as Windows-1252", stacklevel=2)
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:  # Five bytes have no meaning in it. As escapes they keep names distinct.
        return data.decode("cp1252", errors="backslashreplace")


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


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
        self._path, self._stack = path, ExitStack()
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

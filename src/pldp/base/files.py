"""Reading bytes and text, however they were saved."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from pathlib import Path

from pldp.base.errors import ModelError, printable
from pldp.base.loading import warn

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
_DASH_AS_SIGN = re.compile(
    r"""("[^"\n]*+"|'[^'\n]*+')|[\u2010-\u2014\u2212](?:(?<![\w)\]].)(?=\.?[0-9])|(?<=[0-9.][eE].)(?=[0-9]))"""
)


def suffix(path: FilePath) -> str:
    """The extension that gives the format: lower case, and looking through `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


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
    chunks = []
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        if size > LARGEST_FILE:
            raise ModelError(f"the content is larger than the limit of {LARGEST_FILE >> 20} MiB")
        if keep:
            chunks.append(chunk)
    return b"".join(chunks)


def read_text(path: FilePath) -> str:
    """A text file with plain line ends, spaces and minus signs, from any encoding that it marks or that can be told."""
    text = _text_of(read_bytes(path))
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
        text = with_minus_signs(text)
    if not text or text.isspace():
        raise ModelError("the file is empty")
    return text


def read_as_typed(path: FilePath) -> tuple[str, bool]:
    """For text that is to be written back: only its line ends change. Also, whether it was UTF-8 with no mark."""
    data = read_bytes(path)
    text = _text_of(data).lstrip("\ufeff")
    return text, b"\0" not in data and data.decode(errors="replace").split() == text.split()


def _text_of(data: bytes) -> str:
    text = _decode(data).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise ModelError("this is not a text file")
    return text


def with_minus_signs(text: str) -> str:
    """With a plain one for each dash that begins a number or its exponent.

    One within a name, as in 40–49, stays, and so does one in quotes.
    """
    return _DASH_AS_SIGN.sub(lambda found: found[1] or "-", text)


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
        warn("the file is not UTF-8, so its accented letters were read as Windows-1252")
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:  # Five bytes have no meaning in it. As escapes they keep names distinct.
        return data.decode("cp1252", errors="backslashreplace")


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1

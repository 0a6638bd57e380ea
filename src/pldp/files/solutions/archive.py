"""The container of a `.pldp` file: a zip archive of `header.json` and NumPy arrays. Nothing is pickled."""

import io
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from pldp.base.arrays import Array
from pldp.base.errors import ModelError, printable
from pldp.base.files import FilePath
from pldp.base.outputs import replacing

VERSION = 5
_FORMAT = "pldp solution"
_FREE_BYTES = 1 << 28
"""Unpacked, any file may be this large."""
_MOST_EXPANSION = 20
"""It may be larger, up to this many times its own size."""
_TYPES = {"<f8": "f8", "<f4": "f8", "<i8": "i8", "<i4": "i8", "|b1": "b1", "|u1": "u1"}
"""What may be stored, and what it is read as. The checker's margins are for double precision."""


def write_archive(path: FilePath, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({"format": _FORMAT, "version": VERSION, **header}, indent=1)
        archive.writestr(zipfile.ZipInfo("header.json"), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array, array.dtype.newbyteorder("<")), allow_pickle=False)


def read_archive(path: FilePath) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        size = os.stat(path).st_size
        file = open(path, "rb")  # noqa: SIM115 - Later errors of the system mean damage, and these do not.
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > max(_FREE_BYTES, _MOST_EXPANSION * size):
                raise ValueError("it unpacks to an absurd size")
            header = json.loads(_member(archive, "header.json"))
            if header["format"] != _FORMAT or not isinstance(header["version"], int) or header["version"] < 1:
                raise ValueError("its header is not that of a solution")
            if header["version"] > VERSION:
                raise ModelError(
                    f"it has format version {header['version']} and this pldp reads up to {VERSION}: upgrade pldp"
                )
            return header, {
                name[:-4]: _array(_member(archive, name)) for name in archive.namelist() if name.endswith(".npy")
            }
    except ModelError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise ModelError(
            "the file is empty" if size == 0 else f"not a pldp solution, or damaged ({printable(error)})"
        ) from None


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is compressed by an unusual method")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _array(data: bytes) -> Array:
    """`np.load`, but the shape is believed only if the data is there."""
    file = io.BytesIO(data)
    np.lib.format.read_magic(file)
    try:
        shape, fortran, kind = np.lib.format.read_array_header_1_0(file)
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises.
        raise ValueError("an array's header is unreadable") from error
    if kind.str not in _TYPES or math.prod(shape) * kind.itemsize != len(data) - file.tell():
        raise ValueError("an array has the wrong type or size")
    array = np.frombuffer(data, kind, offset=file.tell()).reshape(shape, order="F" if fortran else "C")
    return np.array(array, dtype=_TYPES[kind.str], order="C")

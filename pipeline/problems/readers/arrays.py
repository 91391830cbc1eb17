"""Formats that declare their arrays: npy, npz, Matrix Market and MATLAB."""

import math
import re
import struct
import zlib
from io import BytesIO
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from pipeline.problems.readers.decoding import as_utf8, numbered_lines
from pipeline.problems.readers.numbers import SIGNS
from pipeline.problems.readers.source import (
    FileError,
    Options,
    Source,
    Table,
    check_dimensions,
    check_size,
    pick,
)

_MATLAB_COMPRESSED = 15
_MATLAB_OTHER = ("char", "cell", "struct", "object", "function", "opaque", "unknown")
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def read_npy(source: Source, options: Options) -> Table:
    return _table(source.name, _array(source.name, BytesIO(source.data)))


def read_npz(source: Source, options: Options) -> Table:
    """One array of `numpy.savez`, or the matrix of `scipy.sparse.save_npz`."""
    with source.archive() as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

        def member(name: str) -> np.ndarray:
            return _array(source.name, archive.open(f"{name}.npy"))

        if not {"format", "shape", "data"} <= set(names):
            return _table(source.name, member(pick(source.name, "array", names, options)))
        for name in names:
            _check_header(source.name, archive.open(f"{name}.npy"))
        check_dimensions(source.name, member("shape").tolist())
    return _table(source.name, sp.load_npz(BytesIO(source.data)))


def _check_header(name: str, stream: IO[bytes]) -> None:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise FileError(f"{name} holds pickled objects, which are never loaded; save plain numbers")
    check_size(name, math.prod(shape) * max(dtype.itemsize, 8), "declares")


def _array(name: str, stream: IO[bytes]) -> np.ndarray:
    _check_header(name, stream)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_matrix_market(source: Source, options: Options) -> Table:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for _, line in numbered_lines(as_utf8(source, options.encoding))]
    banner = next(line for line in lines if line)
    body = [(k, line) for k, line in enumerate(lines, 1) if line and not line.startswith("%")]
    texts = [re.sub("[dD]", "e", line).translate(SIGNS) for _, line in body]
    data = "\n".join([banner, *texts, ""]).encode()
    rows, columns, entries, kind, field, _ = mminfo(BytesIO(data))
    check_dimensions(source.name, (rows, columns))
    check_size(source.name, 16 * entries if kind == "coordinate" else 8 * entries, "declares")
    # SciPy's parser stops at the first character that it doesn't know, and would read 1,5 as 1.
    value = {"pattern": [], "integer": [r"[+-]?\d+"]}.get(field, [_PLAIN])
    entry = re.compile(r"\s+".join([r"\d+"] * 2 * (kind == "coordinate") + value))
    for (number, line), text in zip(body[1:], texts[1:], strict=True):
        if not entry.fullmatch(text):
            raise FileError(
                f"{source.name}, row {number}, column {len(line.split())}: {line[:40]!r} is not a "
                f"real, finite entry of a Matrix Market {kind} file"
            )
    return _table(source.name, mmread(BytesIO(data), spmatrix=False))


def read_matlab(source: Source, options: Options) -> Table:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    version = matfile_version(BytesIO(source.data))[0]
    if version == 2:
        raise FileError(f"{source.name} is a version 7.3 file; in MATLAB, save it with -v7")
    if version == 1:
        check_size(source.name, _matlab_unpacked(source.data), "unpacks to")
    found = {v[0]: v for v in whosmat(BytesIO(source.data)) if v[2] not in _MATLAB_OTHER}
    name, shape, kind = found[pick(source.name, "array", list(found), options)]
    check_dimensions(source.name, shape)
    if kind != "sparse":
        check_size(source.name, 8 * math.prod(shape), "declares")
    variables = loadmat(BytesIO(source.data), variable_names=[name], spmatrix=False)
    return _table(source.name, variables[name])


def _matlab_unpacked(data: bytes) -> int:
    """The size that the variables of a version 5 file declare, read from their tags."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    position, total = 128, 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size
        if kind == _MATLAB_COMPRESSED:
            inner = zlib.decompressobj().decompress(data[position : position + 4096], tag.size)
            total += tag.unpack(inner)[1]
        else:
            total += size
        position += size
    return total


def _table(name: str, array: Any) -> Table:
    """Check an array. A vector becomes a column."""
    if array.ndim > 2 or 0 in array.shape:
        raise FileError(f"{name} has shape {array.shape}; it must be a matrix or a vector")
    if array.dtype.kind not in "fiubc":
        raise FileError(f"{name} holds values of type {array.dtype}; save plain numbers")
    if sp.issparse(array) and hasattr(array, "check_format"):
        array.check_format(full_check=True)  # indices out of range would corrupt memory
    array = array if array.ndim == 2 else array.reshape((-1, 1))
    entries = sp.coo_array(array) if sp.issparse(array) else None
    data = array if entries is None else entries.data
    bad = ~np.isfinite(data) | (data.imag != 0 if array.dtype.kind == "c" else False)
    if bad.any():
        k = int(bad.argmax())
        row, column = (
            divmod(k, array.shape[1]) if entries is None else (c[k] for c in entries.coords)
        )
        complaint = "is complex" if np.isfinite(data.flat[k]) else "is not finite"
        raise FileError(
            f"{name}, row {row + 1}, column {column + 1}: {data.flat[k]} {complaint}; "
            "replace it with a real, finite number"
        )
    values = array.real.astype(np.float64, copy=False)
    return Table(name, values if entries is None else sp.csr_array(values))

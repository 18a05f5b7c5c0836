"""A square matrix in Matrix Market's format, or as NumPy or SciPy save it."""

import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.files.books import require_small_archive
from qbb.files.text import MAX_BYTES, NUMBER, at_line, lines, quoted
from qbb.formats.numbers import remarks
from qbb.formats.remarks import check_remarks
from qbb.formats.sense import Sense
from qbb.model.arrays import Sparse, real_matrix
from qbb.model.errors import InputError
from qbb.model.problem import MAX_ENTRIES, Problem, require_size
from qbb.model.unconstrained import cut_problem

NPY = b"\x93NUMPY"
MATRIX_MARKET = re.compile(r"^[ \t]*%%?MatrixMarket\b.*", re.IGNORECASE | re.MULTILINE)
_ENTRY = re.compile(
    rf"(?:(?P<i>\d+)[ \t]+(?P<j>\d+)(?:[ \t]+|$))?(?P<value>[+-]?{NUMBER})?", re.ASCII
)


class NamedMatrix(NamedTuple):
    values: Sparse
    names: list[str] | None = None

    def problem(self, as_graph: bool) -> Problem:
        """Return the problem of minimising x'Qx, or of cutting the graph with these weights."""
        m, n = self.values.shape
        if m != n:
            raise InputError(f"the matrix must be square, but it is {m} by {n}")
        if not as_graph:
            return Problem(self.values, names=self.names)
        upper = sp.triu(self.values, 1)
        lower = sp.tril(self.values, -1)
        if upper.nnz and lower.nnz and (upper - lower.T).count_nonzero():
            raise InputError("a graph's matrix must be symmetric, or have one triangle only")
        return cut_problem(upper if upper.nnz else lower, self.names)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises whatever the library's reader happens to
        raise InputError(f"this {kind} file is damaged or cut short") from None


def numpy_matrix(raw: bytes) -> NamedMatrix:
    """Read a file of `numpy.save`, `numpy.savez` with one matrix, or `scipy.sparse.save_npz`."""
    if raw.startswith(NPY):
        with _reading(".npy"):
            _check_header(io.BytesIO(raw))
            return _as_matrix(np.load(io.BytesIO(raw), allow_pickle=False))
    require_small_archive(raw, "this .npz file is damaged or cut short")
    with _reading(".npz"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for member in archive.namelist():
            _check_header(archive.open(member))
        arrays = np.load(io.BytesIO(raw), allow_pickle=False)
        if {"format", "shape", "data"} <= set(arrays):
            require_size(int(arrays["shape"].max()))
            matrix = sp.load_npz(io.BytesIO(raw))  # which refuses pickles too
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return _as_matrix(matrix)
        if len(arrays) != 1:
            found = ", ".join(map(quoted, itertools.islice(arrays, 8))) or "none"
            raise InputError(f"the file must hold one array, the matrix, but it has: {found}")
        return _as_matrix(arrays[arrays.files[0]])


def _check_header(file: IO[bytes]) -> None:
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = read(file)
    if kind.hasobject:
        raise InputError("the file holds pickled objects, which qbb never loads; save numbers")
    if math.prod(shape) * max(kind.itemsize, 1) > MAX_BYTES:
        raise InputError(f"an array is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _as_matrix(matrix: Sparse) -> NamedMatrix:
    if matrix.ndim != 2:
        raise InputError(f"the array must be a square matrix, but its shape is {matrix.shape}")
    require_size(max(matrix.shape))
    count = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    require_size(int(count), MAX_ENTRIES, "entries in Q")
    return NamedMatrix(real_matrix("Q", matrix))


def market_matrix(text: str, sense: Sense) -> NamedMatrix:
    """Read Matrix Market's format.

    SciPy's reader takes 1,5 for 1 and skips what follows an entry, so the lines are checked first.
    """
    from scipy.io import mmread

    banner = MATRIX_MARKET.search(text)
    assert banner is not None
    top = text.count("\n", 0, banner.start()) + 1
    kinds = banner[0].lower().split()[1:]
    check_remarks(remarks(text), sense)
    if "complex" in kinds:
        raise at_line(top, "the matrix must hold real numbers")
    rest = ((k, line.partition("%")[0].strip()) for k, line in lines(text) if k > top)
    data = ((k, line) for k, line in rest if line)
    k, sizes = next(data, (top, ""))
    coordinates = "coordinate" in kinds
    valued = "pattern" not in kinds
    size_count = 3 if coordinates else 2
    if not re.fullmatch(rf"\d{{1,18}}(\s+\d{{1,18}}){{{size_count - 1}}}", sizes, re.ASCII):
        raise at_line(k, f"the sizes must be {size_count} whole numbers, not {quoted(sizes)}")
    m, n, *count = map(int, sizes.split())
    require_size(max(m, n))
    require_size(count[0] if count else m * n, MAX_ENTRIES, "entries in Q")
    clean = io.StringIO()
    real = ["real" if kind == "integer" else kind for kind in kinds]
    clean.write(f"%%MatrixMarket {' '.join(real)}\n{' '.join(sizes.split())}\n")
    for k, line in data:
        entry = _ENTRY.fullmatch(line)
        if not entry or bool(entry["i"]) != coordinates or bool(entry["value"]) != valued:
            form = f"{'i j' if coordinates else ''} {'value' if valued else ''}".strip()
            raise at_line(k, f"an entry must be {form!r}, not {quoted(line)}")
        if coordinates and not (0 < float(entry["i"]) <= m and 0 < float(entry["j"]) <= n):
            cause = f"is outside the {m} by {n} matrix, which counts from 1"
            raise at_line(k, f"{quoted(line)} {cause}")
        clean.write(" ".join(word.lstrip("+") for word in line.split()) + "\n")
    try:
        matrix = mmread(io.BytesIO(clean.getvalue().encode()))
    except (ValueError, OverflowError) as error:
        raise InputError(f"this Matrix Market file is damaged: {str(error)[:200]!r}") from None
    if coordinates and "general" not in kinds and sp.csr_array(matrix).nnz < matrix.nnz:
        raise at_line(top, "the matrix is declared symmetric, but the file lists a pair twice")
    return _as_matrix(matrix)

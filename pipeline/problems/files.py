"""Affine problems from users' files."""

from collections.abc import Callable
from typing import Any

import scipy.sparse as sp

from pipeline.problems.readers import File, Table, read_table
from pipeline.vi import checks
from pipeline.vi.domains import Ball, Domain, L1Ball, Orthant, Reals, Simplex
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem

DOMAINS: dict[str, Callable[[int], Domain]] = {
    "simplex": Simplex,
    "orthant": Orthant,
    "reals": Reals,
    "ball": Ball,
    "l1ball": L1Ball,
}


def from_files(
    matrix: File,
    offset: File | None = None,
    domain: str | Domain = "simplex",
    *,
    key: str | None = None,
    offset_key: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
) -> Problem:
    """The VI of F(x) = Ax + b, with A in the file `matrix` and b in the file `offset`.

    `domain` is a domain, or one of simplex, orthant, reals, ball and l1ball. The other arguments
    settle what a file leaves open: `key` and `offset_key` name an array or a sheet, `decimal` is
    "." or ",", and `header` and `index` say whether the matrix has a row or a column of labels.
    """
    if not isinstance(domain, Domain):
        checks.choice("domain", domain, DOMAINS)
    text: dict[str, Any] = {"decimal": decimal, "encoding": encoding}
    A = read_table(matrix, key=key, header=header, index=index, square=True, **text)
    n, columns = A.values.shape
    if n != columns:
        raise ValueError(
            f"{A.name} is {n}×{columns}, but the matrix must be square; if numbers label its rows "
            "or columns, give index=True or header=True"
        )
    labels = _agreed(A.column_labels, A.row_labels, f"the columns and the rows of {A.name}")
    b = None
    if offset is not None:
        table = read_table(offset, key=offset_key, length=n, **text)
        b = _vector(table, A)
        own = table.row_labels if table.values.shape[0] == n else table.column_labels
        labels = _agreed(labels, own, f"{A.name} and {table.name}")
    if isinstance(domain, Domain) and domain.n != n:
        raise ValueError(f"{A.name} is {n}×{n}, but the domain {domain} has dimension {domain.n}")
    space = domain if isinstance(domain, Domain) else DOMAINS[domain](n)
    return Problem(Affine(A.values, b), space, name=A.stem, labels=labels)


def _vector(table: Table, matrix: Table) -> Any:
    n, shape = matrix.values.shape[0], table.values.shape
    if shape not in ((n, 1), (1, n)):
        raise ValueError(
            f"{matrix.name} is {n}×{n}, so {table.name} must hold one row or column of {n} "
            f"numbers, but it is {shape[0]}×{shape[1]}"
        )
    return (table.values.toarray() if sp.issparse(table.values) else table.values).ravel()


def _agreed(first: list[str] | None, second: list[str] | None, what: str) -> list[str] | None:
    """The more telling of two lists of labels, which must not be each other's permutation."""
    if first and second and first != second and sorted(first) == sorted(second):
        raise ValueError(f"{what} have the same labels in different orders; put them in one order")
    if not first or (second and all(label.isdigit() for label in first)):
        return second
    return first

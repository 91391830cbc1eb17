"""Affine problems from users' files."""

from collections.abc import Callable
from typing import Any

import scipy.sparse as sp

from pipeline.problems import labels
from pipeline.problems.readers import File, Table, read_table
from pipeline.problems.readers.source import FileError, noting
from pipeline.vi import checks
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem
from pipeline.vi.sets import Ball, Domain, L1Ball, Orthant, Reals, Simplex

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
    index: bool | int | None = None,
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
        raise FileError(
            f"{A.name} is {n}×{columns} ({A.reading}), but the matrix must be square; if numbers "
            "label its rows or columns, give index=True or header=True"
        )
    _align_columns(A)
    b, own, tables = None, None, [A]
    if offset is not None:
        table = read_table(offset, key=offset_key, length=n, **text)
        b, own = _aligned(_vector(table, A), table, A)
        tables.append(table)
    if isinstance(domain, Domain) and domain.n != n:
        raise ValueError(f"{A.name} is {n}×{n}, but the domain {domain} has dimension {domain.n}")
    space = domain if isinstance(domain, Domain) else DOMAINS[domain](n)
    names = _most_telling(A.column_labels, A.row_labels, own)
    return noting(Problem(Affine(A.values, b), space, name=A.stem, labels=names), *tables)


def _vector(table: Table, matrix: Table) -> Any:
    n, shape = matrix.values.shape[0], table.values.shape
    if shape not in ((n, 1), (1, n)):
        raise FileError(
            f"{matrix.name} is {n}×{n}, so {table.name} must hold one row or column of {n} "
            f"numbers, but it is {shape[0]}×{shape[1]}"
        )
    return (table.values.toarray() if sp.issparse(table.values) else table.values).ravel()


def _align_columns(A: Table) -> None:
    """Put the columns in the order of the rows, if they have the same labels."""
    rows, columns = A.row_labels, A.column_labels
    if not (rows and columns):
        return
    places = labels.order(rows, columns)
    if places is None:
        labels.refuse_misplaced(rows, columns, f"the rows and the columns of {A.name}")
    elif places != sorted(places):
        A.values, A.column_labels, A.is_plain = A.values[:, places], rows, False
        A.reading += "; columns put in the order of the rows"


def _aligned(b: Any, table: Table, A: Table) -> tuple[Any, list[str] | None]:
    """The offset in the order of the matrix's equations, and its labels."""
    own = table.row_labels if table.values.shape[0] == b.size else table.column_labels
    known = [names for names in (A.row_labels, A.column_labels) if names]
    for names in known if own else ():
        if own and (places := labels.order(names, own)) is not None:
            if places != sorted(places):
                table.reading, table.is_plain = f"{table.reading}; put in the matrix's order", False
            return b[places], [own[k] for k in places]
    if own and not labels.only_count(own):
        is_telling = A.row_labels or not (A.has_comment_header or table.has_comment_header)
        is_shuffled = labels.only_count(sorted(own, key=lambda name: (len(name), name)))
        if is_shuffled or (is_telling and not all(map(labels.only_count, known))):
            raise FileError(
                f"{table.name} is labelled {', '.join(own[:3])}, unlike the rows of {A.name}; give "
                "it the labels of those rows, or none if it is in their order"
            )
    return b, own


def _most_telling(*choices: list[str] | None) -> list[str] | None:
    given = [names for names in choices if names]
    return next((n for n in given if not all(map(str.isdigit, n))), given[-1] if given else None)

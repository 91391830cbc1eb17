"""Excel workbooks."""

import warnings
from io import BytesIO
from typing import Any

from pipeline.problems.readers.layout import read_rows
from pipeline.problems.readers.numbers import Cell, Row, is_value
from pipeline.problems.readers.source import FileError, Options, Source, Table, pick

MAX_UNPACKED = 2**29
MAX_CELLS = 25_000_000


def read_xlsx(source: Source, options: Options) -> Table:
    """A sheet's values. A formula counts as the result that was saved with it."""
    import openpyxl

    source.archive(MAX_UNPACKED).close()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which aren't read
        book = openpyxl.load_workbook(BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # a sheet's declared extent can't be trusted
        filled = [
            sheet.title
            for sheet in book.worksheets
            if any(
                value is not None and is_value(_cell(value))
                for row in sheet.values
                for value in row
            )
        ]
        rows, count = [], 0
        for number, values in enumerate(
            book[pick(source.name, "sheet", filled, options)].values, 1
        ):
            count += max(len(values), 10)
            if count > MAX_CELLS:
                raise FileError(
                    f"{source.name} spans more than the limit of {MAX_CELLS:,} cells; "
                    "save the numbers as CSV or npy"
                )
            if values:
                rows.append(Row(number, [_cell(value) for value in values]))
    return read_rows(source.name, rows, options)


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()

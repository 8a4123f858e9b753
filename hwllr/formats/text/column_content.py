"""What the cells of a table's columns look like, whatever their names."""

import re
from collections.abc import Sequence
from itertools import pairwise

from hwllr.formats.text import cells


class Column:
    """What the first cells of a column look like."""

    def __init__(self, column: Sequence[str]) -> None:
        self.cells = column
        self.values = values = [value for value in map(cells.number, column) if value is not None]
        self.is_numeric = 2 * len(values) > len(column)
        self.dims = 2 if any(isinstance(value, complex) for value in values) else 1
        whole = sum(value.imag == 0 and value.real >= 0 and value.real % 1 == 0 for value in values)
        # One bad label leaves it a column of labels, so that the label gets the blame.
        spare = len(values) >= 8 and all(value.real % 1 == 0 for value in values)
        self.is_natural = self.dims == 1 and any(values) and whole + spare >= len(values)
        self.is_binary = self.is_numeric and set(values) == {0, 1}
        self.is_counter = len(values) >= 4 and all(b - a == 1 for a, b in pairwise(values))
        self.is_written_label = not self.is_numeric and all(map(cells.is_data, column))


def is_labels_or_counter(column: Column, dims: int | None) -> bool:
    if dims is None:
        return column.is_natural and 2 * len(set(column.cells)) > len(column.cells) > 2
    has_leading_zeros = any(re.fullmatch(r"0[01]+", cell) for cell in column.cells)
    return has_leading_zeros or (column.is_counter and column.is_natural)


def has_split_decimals(columns: list[Column]) -> bool:
    """Whether ``-0,71,0,71`` was cut into four whole numbers."""
    wholes, fractions = columns[-4::2], columns[-3::2]
    return (
        len(columns) >= 4
        and all(cell.isdigit() for column in fractions for cell in column.cells)
        and all(re.fullmatch(r"-?\d+", cell) for column in wholes for cell in column.cells)
        and all(any(cell.startswith("-") for cell in column.cells) for column in wholes)
    )

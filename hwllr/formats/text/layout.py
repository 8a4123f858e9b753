"""Working out, from the first lines of a table, its delimiter, header and decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import mode

from hwllr.formats import names
from hwllr.formats.source import Source
from hwllr.formats.text import cells

# Every delimiter is tried on these last rows of the sample, which titles do not reach.
_TRIAL_ROWS = 40
_MAX_HEADER_CHARACTERS = 4000
_UNIT = re.compile(
    r"\D{0,2}|[(\[].*[)\]]|a\.u\.?|(unit|volt|bit|bin|lin|norm|dimension|float|double|int|str|text"
    r"|count|lsb|dbm|deg|rad|sec|[kmg]hz)[\w ]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    decimal_mark: str | None
    """None where nothing in the file tells ``1,234`` from a thousand and more."""
    header: list[str] | None
    first_line: int
    """Where the data starts, counted from 0."""
    width: int
    numeric: frozenset[int]
    sample: list[list[str]]
    """The first rows of data."""


def find_layout(
    source: Source, lines: Sequence[str], *, sample_rows: int, one_column: bool = False
) -> Layout:
    """With ``one_column``, lines such as ``0,25`` are one number and not two."""
    filled = list(
        islice((at for at, line in enumerate(lines) if cells.holds_cells(line)), sample_rows)
    )
    trial = [lines[at][:_MAX_HEADER_CHARACTERS] for at in filled[-_TRIAL_ROWS:]]
    delimiter = source.delimiter or max(
        cells.DELIMITERS, key=lambda candidate: _merit(trial, candidate)
    )
    if one_column and delimiter == "," and _is_decimal_comma_column(trial):
        delimiter = ";"
    rows = {at: cells.split(lines[at], delimiter) for at in filled}
    shapes = {at: _shape(row) for at, row in rows.items()}
    # Reversed, so that a tie goes to the later shape: notes stand above the data.
    votes = Counter(shape for shape in reversed(shapes.values()) if shape)
    if not votes:
        raise source.error("it holds no rows of numbers")
    numeric = max(votes, key=lambda shape: (votes[shape], len(shape)))
    first = next(at for at in filled if shapes[at] >= numeric)
    width = max(len(_trimmed(rows[at])) for at in filled if shapes[at] == numeric)
    data = [rows[at] for at in filled if shapes[at] >= numeric]
    header_line, header = _known_header(source, lines[:first], data, delimiter, width)
    # A spoilt first row must be reported, not taken for a title.
    above = [at for at in filled if header_line < at < first]
    if above and header is None and _is_index_header(rows[above[-1]]):
        above.pop()
    elif first == filled[0] and len(filled) > 1 and _is_index_header(rows[first]):
        first = filled[1]
    if header is None:
        spoilt = (at for at in above if _is_spoilt_row(rows[at], numeric, width))
    else:
        spoilt = (at for at in above if not _is_units_row(rows[at]))
    first = next(spoilt, first)
    above = [at for at in above if at < first]
    if header is None and above and len(_trimmed(rows[above[-1]])) == width:
        header = _trimmed(rows[above[-1]])
    if header is None:
        usual = mode(len(_trimmed(rows[at])) for at in filled if at >= first)
        width = max(usual, max(numeric) + 1)
    else:
        width = len(header)
    sample = [(rows[at] + [""] * width)[:width] for at in filled if at >= first]
    mark = _decimal_mark(sample, delimiter)
    return Layout(delimiter, mark, header, first, width, numeric, sample)


def _merit(lines: Sequence[str], delimiter: str | None) -> tuple[int, ...]:
    """The right delimiter leaves numbers whole, and in the same places on every line."""
    rows = [cells.split(line, delimiter) for line in lines]
    data = [[cell for cell in row if cells.is_data(cell)] for row in rows]
    coordinates = sum(min(2, sum(1 + (cell[-1] in "ij") for cell in row)) for row in data)
    digits = sum(character.isdigit() for row in data for cell in row for character in cell)
    shapes = {_shape(row) for row in rows} - {frozenset()}
    return coordinates, digits, sum(map(len, data)), -len(shapes)


def _is_decimal_comma_column(lines: Sequence[str]) -> bool:
    data = [line.strip() for line in lines if line.strip()[:1].isdigit()]
    leading = [line.partition(",")[0] for line in data]
    counts = len(data) > 2 and len(set(leading)) == len(data) and leading[0] != leading[-1]
    has_header = any("," in line and re.search("[a-df-zA-DF-Z]", line) for line in lines)
    return not (counts or has_header) and all(cells.number(line) is not None for line in data)


def _shape(row: Sequence[str]) -> frozenset[int]:
    return frozenset(at for at, cell in enumerate(row) if cells.is_data(cell))


def _trimmed(row: list[str]) -> list[str]:
    filled = max((at for at, cell in enumerate(row) if cell), default=-1)
    return row[: filled + 1]


def _is_index_header(row: list[str]) -> bool:
    """The ``,0,1`` that pandas writes above unnamed columns."""
    return len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]


def _is_units_row(row: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) and not cells.is_data(cell) for cell in row)


def _is_spoilt_row(row: list[str], numeric: frozenset[int], width: int) -> bool:
    filled = [cell for cell in row if cell]
    number_like = sum(cells.is_data(cell) or cells.is_damaged_data(cell) for cell in filled)
    if number_like == len(filled):
        return any(cell != "-" for cell in filled)
    is_as_wide = len(_trimmed(row)) == width
    return 2 * number_like >= len(numeric) and (is_as_wide or 2 * number_like > len(filled))


def _known_header(
    source: Source, lines: Sequence[str], data: list[list[str]], delimiter: str | None, width: int
) -> tuple[int, list[str] | None]:
    """The line above the data that names its columns best, which may be a comment."""
    best: tuple[tuple[bool, bool], int, list[str] | None] = ((False, False), -1, None)
    misfit = None
    for at in range(max(0, len(lines) - 100), len(lines)):
        comment = cells.comment_text(lines[at])
        text = (lines[at] if comment is None else comment)[:_MAX_HEADER_CHARACTERS]
        for row in _header_readings(text, delimiter):
            known = [names.is_known(cell) for cell in row if cell]
            pairs, lone = names.pairs(row)
            paired = bool(pairs)
            if not any(known) or any(cells.number(cell) is not None for cell in row):
                continue
            if comment is not None and not (paired or (all(known) and width > 1 and not lone)):
                continue
            if best[2] and not paired and _is_units_row(row):
                continue
            header = _trimmed(row)
            padded = delimiter is not None and len(row) == len(data[0]) and len(header) > 1
            longer = delimiter is not None and paired and len(header) > width
            if comment is not None and not _describes(header, data):
                continue
            if len(header) == width or padded or longer:
                rank = (paired, comment is None)
                if rank >= best[0]:
                    best = (rank, at, header + [""] * (width - len(header)))
                break
            is_title = len(header) == 1 and not (delimiter == "," and names.part(header[0]))
            # A comment on the coordinates need not mention the labels beside them.
            is_title |= comment is not None and paired and len(header) == width - 1
            if not is_title and (all(known) or (paired and delimiter and comment is None)):
                misfit = (at, f"the header names {len(header)} columns but the rows have {width}")
        if _says_imaginary_first(text):
            misfit = misfit or (at, "this line names the imaginary part first, but is no header")
    if best[2] is None and misfit and source.columns is None:
        advice = f"; {source.columns_advice('im,re')}" if source.flag_prefix else ""
        if delimiter == "," and width > 3:
            advice = "; decimal commas need semicolons or quotes between the values"
        raise source.error(misfit[1] + advice, f"line {misfit[0] + 1}")
    return best[1], best[2]


def _describes(header: list[str], data: list[list[str]]) -> bool:
    """Whether the words of a comment stand over the columns that they name, as a header's do."""
    columns = list(zip(*data, strict=False))
    named = {at for pair in names.pairs(header)[0] for at in (pair.real, pair.imaginary)}
    if not named <= _shape(data[0]):
        return False
    signed = {at for at, column in enumerate(columns) if any(cell[:1] == "-" for cell in column)}
    whole = {at for at, column in enumerate(columns) if all(map(str.isdigit, column))}
    # In `# I and Q` over a label and two coordinates, I would be the label.
    unknown = {at for at, name in enumerate(header) if not names.is_known(name)}
    return not (named & whole and signed & unknown)


def _header_readings(text: str, delimiter: str | None) -> list[list[str]]:
    """A header need not be delimited as the data is, least of all in a comment."""
    bare = re.sub(r"^[^,;\t]*:|[(\[][^)\]]*[)\]]|(?i:\bpart\b)", "", text).strip()
    return [
        cells.split(text, delimiter),
        *(re.split(gap, bare) for gap in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+")),
    ]


def _says_imaginary_first(text: str) -> bool:
    parts = [part[1] for part in map(names.part, names.words(text)) if part and part[0] != "xy"]
    return parts == [1, 0]


def _decimal_mark(sample: list[list[str]], delimiter: str | None) -> str | None:
    numbers = [cell for row in sample for cell in row[:64] if cells.number(cell) is not None]
    for mark in ",.":
        if any(mark in cell and not cells.thousands_mark(cell) for cell in numbers):
            return mark
    # Only `1,234` or `1.234` is left. Beside `567` in its column, the mark may group thousands.
    for column in zip(*(row[:64] for row in sample), strict=True):
        marks = set(map(cells.thousands_mark, column)) - {None}
        hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in column)
        if hundreds and ("," in marks or (marks and delimiter == ";")):
            return None
    return "," if any("," in cell for cell in numbers) else "."

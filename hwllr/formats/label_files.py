"""Finding the labels among a file's columns or arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hwllr.formats import names
from hwllr.formats.binary.containers import CONTAINER_FORMATS, chosen_array, listed, open_arrays
from hwllr.formats.binary.raw import raw_rows
from hwllr.formats.binary.stored_array import StoredArray, in_memory
from hwllr.formats.detection import RAW_VALUE_TYPES
from hwllr.formats.labels import WrittenLabels, agreed_labels, resembles_labelling
from hwllr.formats.source import Source, open_source
from hwllr.formats.text.columns import named_labels
from hwllr.formats.text.table import Block, Table
from hwllr.support.arrays import Ints
from hwllr.support.paths import PathLike


def read_label_file(path: PathLike, count: int, bit_count: int, *, each_once: bool) -> Ints:
    """The labels of ``count`` points or symbols, from a file of their own."""
    with open_source(path) as source:
        if source.format == "csv":
            candidates = _table_candidates(source, count, bit_count)
        elif source.format in RAW_VALUE_TYPES:
            length, blocks = raw_rows(source, RAW_VALUE_TYPES[source.format], 1, 1 << 20)
            if length not in (count, count * bit_count):
                raise source.error(f"expected a file of {count:,} labels")
            array = in_memory("", np.concatenate(list(blocks)))
            candidates = array_candidates(source, [array], count, bit_count)
        elif source.format in CONTAINER_FORMATS:
            with open_arrays(source) as arrays:
                _warn_of_probabilities(source, [one.name for one in arrays if one.size == count])
                chosen = chosen_array(source, arrays)
                arrays = [chosen] if chosen else arrays
                candidates = array_candidates(source, arrays, count, bit_count)
                candidates = likeliest(candidates, bit_count, each_once=each_once) or candidates
                if not candidates:
                    raise source.error(f"expected {count:,} labels, but it holds {listed(arrays)}")
        else:
            raise source.error("it holds samples, not labels")
        advice = source.variable_advice(candidates[0].name.removeprefix("column "))
        return agreed_labels(candidates, bit_count, each_once=each_once, advice=advice)


def column_candidates(
    table: Table, block: Block, groups: Sequence[Sequence[int]]
) -> list[WrittenLabels]:
    """The labels in ``block``, whose text is the columns of ``groups`` in order."""
    ends = np.cumsum([len(group) for group in groups])
    return [
        WrittenLabels(
            table.source,
            table.column_name(group[0]),
            block.texts[:, end - len(group) : end],
            lambda row: table.place(block.lines[row]),
        )
        for group, end in zip(groups, ends, strict=True)
    ]


def array_candidates(
    source: Source, arrays: Sequence[StoredArray], count: int, bit_count: int
) -> list[WrittenLabels]:
    """The arrays that have the shape of ``count`` labels, or of all their bits."""
    found = []
    for array in arrays:
        shape = array.matrix_shape
        if (
            shape is None
            or array.kind not in "biufUS"
            or array.size not in (count, count * bit_count)
        ):
            continue
        if count in shape or 1 in shape:
            axis = shape.index(count if count in shape else array.size)
            values = array.read(axis).reshape(count, -1)
            prefix = f"{array.name} " if array.name else ""
            found.append(
                WrittenLabels(source, array.name, values, lambda row, at=prefix: f"{at}index {row}")  # type: ignore[misc]
            )
    return found


def likeliest(
    candidates: Sequence[WrittenLabels], bit_count: int, *, each_once: bool
) -> list[WrittenLabels]:
    """Those named as labels or, in a constellation, those that hold most of its labels."""
    numbered = [one for one in candidates if names.bit_number(one.name) is not None]
    if len(numbered) == bit_count and all(np.isin(one.values, (0, 1)).all() for one in numbered):
        numbered.sort(key=lambda one: names.bit_number(one.name) or 0)
        numbered = [replace(numbered[0], values=np.hstack([one.values for one in numbered]))]
    named = [one for one in candidates if names.is_label(one.name)] + numbered
    if named:
        return named
    if each_once:
        return [one for one in candidates if resembles_labelling(one, bit_count)]
    return [one for one in candidates if names.may_be_label(one.name)]


def _warn_of_probabilities(source: Source, titles: Sequence[str]) -> None:
    found = [title for title in titles if names.is_probability(title)]
    if found and source.variable is None:
        source.warn(f"{found[0]} is not read as probabilities here; they belong beside the points")


def _table_candidates(source: Source, count: int, bit_count: int) -> list[WrittenLabels]:
    table = Table(source, "labels")
    layout = table.layout
    _warn_of_probabilities(source, layout.header or [])
    if source.variable is not None:
        groups = [[table.chosen_column(source.variable)]]
    else:
        groups = named_labels(source, layout.header or []) or [list(range(layout.width))]
    if len(groups[0]) not in (1, bit_count):
        raise source.error(
            f"expected one column of labels or {bit_count} of bits, not {len(groups[0])}; "
            + source.variable_advice("2")
        )
    block = table.read([], [at for group in groups for at in group], count * bit_count, "labels")
    candidates = column_candidates(table, block, groups)
    if len(block.lines) == count:
        return candidates
    if block.texts.shape != (count * bit_count, 1):
        raise source.error(f"it holds {len(block.lines):,} labels, but {count:,} are needed")
    bits = block.texts.reshape(count, bit_count)
    return [WrittenLabels(source, "", bits, lambda row: table.place(block.lines[row * bit_count]))]

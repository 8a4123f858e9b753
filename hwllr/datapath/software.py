"""The same function, rearranged for a processor.

Hardware pays for every bit of a table and nothing for a mode that is idle. A processor pays for
each operation, and most for a lookup, which compilers cannot vectorise.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hwllr.datapath.builder import Builder
from hwllr.datapath.graph import MARKERS, Datapath, Op
from hwllr.datapath.ranges import input_ranges
from hwllr.datapath.tabulation import Table, field_bits, ramp_of, shared_words, worthwhile_tables
from hwllr.support.arrays import Ints


def with_fixed_inputs(
    datapath: Datapath, fixed: Mapping[int, int], output_count: int | None = None
) -> Datapath:
    """The first outputs, without the logic that is idle while some inputs have ``fixed`` codes."""
    builder = _builder_like(datapath)
    inputs = [builder.constant(fixed[each]) if each in fixed else each for each in builder.inputs]
    return builder.finish(builder.inline(datapath, inputs)[:output_count])


def for_software(datapath: Datapath) -> Datapath:
    """Without markers, and with as few lookups as will do."""
    datapath = _rebuilt(datapath, [])
    return _rebuilt(datapath, worthwhile_tables(datapath))


def _builder_like(datapath: Datapath) -> Builder:
    builder = Builder(input_ranges(datapath))
    for position, node in enumerate(datapath.inputs):
        builder.name(position, node.name)
    return builder


def _rebuilt(datapath: Datapath, tables: Sequence[Table]) -> Datapath:
    table_of = {position: table for table in tables for position in table.values}
    builder = _builder_like(datapath)
    placed = dict(enumerate(builder.inputs))
    for position in datapath.needed():
        node = datapath.nodes[position]
        if position in placed:
            continue
        if position in table_of:
            address, own = builder.constant(0), table_of[position].values
            for root in table_of[position].roots:
                low, high = datapath.nodes[root].low, datapath.nodes[root].high
                rows = _times(builder, address, high - low + 1)
                address = builder.add(rows, builder.offset(placed[root], -low))
            placed.update(
                zip(own, _packed_lookups(builder, address, list(own.values())), strict=True)
            )
            for each in own:
                builder.name(placed[each], datapath.nodes[each].name)
            continue
        args = [placed[arg] for arg in node.args]
        if node.op in MARKERS:
            new = args[0]
        elif node.op is Op.LOOKUP:
            low, high = builder.range(args[0])
            entries = np.array(node.values[low : high + 1])
            new = _one_table(builder, builder.offset(args[0], -low), entries)
        else:
            new = builder.repeat(node, args)
        placed[position] = builder.name(builder.narrow(new, node.low, node.high), node.name)
    return builder.finish([placed[output] for output in datapath.outputs])


def _one_table(builder: Builder, address: int, entries: Ints) -> int:
    ramp = ramp_of(entries)
    if ramp is None:
        return builder.lookup(address, entries)
    start, end, slope = ramp
    along = builder.offset(builder.clamp(address, start, end), -start)
    return builder.offset(_times(builder, along, slope), int(entries[0]))


def _times(builder: Builder, value: int, factor: int) -> int:
    if factor > 0 and factor.bit_count() == 1:
        return builder.shift(value, factor.bit_length() - 1)
    return builder.multiply(value, builder.constant(factor))


def _packed_lookups(builder: Builder, address: int, tables: Sequence[Ints]) -> list[int]:
    """Tables with one address are packed side by side, so that one lookup reads several."""
    results = {}
    for word in (word for word in shared_words(tables) if len(word) > 1):
        starts = np.cumsum([0, *(field_bits(tables[number]) for number in word)]).tolist()
        fields = list(zip(word, starts, strict=False))
        shifted = [(tables[number] - tables[number].min()) << start for number, start in fields]
        packed = builder.lookup(address, np.sum(shifted, axis=0))
        for number, start in fields:
            entries = tables[number]
            field = builder.low_bits(builder.shift(packed, -start), field_bits(entries))
            value = builder.offset(field, int(entries.min()))
            results[number] = builder.narrow(value, int(entries.min()), int(entries.max()))
    return [
        results[number] if number in results else _one_table(builder, address, entries)
        for number, entries in enumerate(tables)
    ]

"""Logic that fits in its readers' LUTs takes no stage and no area."""

from dataclasses import replace

import pytest

from hwllr.backends.rtl.verilog import verilog_text
from hwllr.datapath.absorption import absorbed_nodes
from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.pipeline import pipelined
from hwllr.reporting.synthesis import synthesise
from tests.designs import BLANK, design_from

INTERFACE = replace(BLANK, input_bits=12, llr_bits=14)
# This is room for the stream logic. Without absorption, the estimate would be 21 higher.
ALLOWANCE = 6


def windows(builder, count):
    return {code: builder.low_bits(builder.shift(0, -code), 5) for code in range(count)}


def four_way_mux(builder):
    return builder.choose(1, windows(builder, 4))


def eight_way_mux(builder):
    return builder.choose(1, windows(builder, 8))


def fold(builder):
    return builder.subtract(1, builder.ones_absolute(0))


def looked_up_size(builder):
    return builder.lookup(builder.shift(builder.ones_absolute(0), -6), [31 - n for n in range(32)])


@pytest.mark.parametrize(
    ("logic", "latency", "area"),
    [(four_way_mux, 2, 5), (eight_way_mux, 3, 15), (fold, 2, 13), (looked_up_size, 3, 10)],
)
def test_only_what_fits_a_lut_is_free(logic, latency, area):
    builder = Builder(INTERFACE.input_ranges)
    datapath = pipelined(builder.finish([logic(builder)]))
    assert (datapath.latency, estimated_area(datapath)) == (latency, area)


def test_a_mux_that_is_read_elsewhere_keeps_its_own_luts():
    builder = Builder(INTERFACE.input_ranges)
    outer = four_way_mux(builder)
    inner = builder.nodes[outer].args[1]
    assert len(absorbed_nodes(builder.finish([outer]))) == 2
    assert len(absorbed_nodes(builder.finish([outer, inner]))) == 1
    assert len(absorbed_nodes(builder.finish([outer, builder.offset(inner, 3)]))) == 1


def test_synthesis_absorbs_as_much_as_the_estimate_does():
    builder = Builder(INTERFACE.input_ranges)
    design = design_from(builder, 2 * [four_way_mux(builder), fold(builder)], INTERFACE)
    area = synthesise(verilog_text(design), "core", fabric_only=True).area
    assert abs(area - estimated_area(design.datapath)) <= ALLOWANCE

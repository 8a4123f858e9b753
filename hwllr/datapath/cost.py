"""This module estimates a datapath's area on a 7-series part, without running synthesis.

Wherever users see this figure, it is labelled as an estimate.

The unit is a LUT site. Every bit of a carry chain takes one, even where it only passes a register
through, so adding a constant costs as much as adding two values.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import ceil

import numpy as np

from hwllr.datapath.absorption import absorbed_nodes, constant_comparison, joins_comparisons
from hwllr.datapath.graph import SOURCES, WIRING, Datapath, Node, Op
from hwllr.datapath.memory import BLOCK_AREA, LUT_INPUTS, rom_area
from hwllr.datapath.pipeline import Registers, in_dsp_block, is_concatenation, is_sign_test

# A DSP48E1 takes operands of these widths.
_DSP_OPERAND_BITS = (18, 25)
# A comparison that drives a register's set or reset is taken to need this many more LUT inputs.
_SET_RESET_INPUTS = 2


def estimated_area(datapath: Datapath) -> float:
    """Estimate the LUT sites of the logic and, if it is pipelined, of its shift registers."""
    nodes = datapath.nodes
    free = {
        position
        for position, readers in absorbed_nodes(datapath).items()
        if all(nodes[reader].stage == nodes[position].stage for reader in readers)
    }
    logic = sum(_logic_area(datapath, at) for at in datapath.needed() if at not in free)
    registers = Registers(datapath, [node.stage for node in nodes])
    for position, readers in registers.carried.items():
        logic += registers.cost(position).luts + _luts_in_place_of_resets(nodes, position, readers)
    return logic


def _luts_in_place_of_resets(
    nodes: Sequence[Node], position: int, readers: Iterable[int | None]
) -> int:
    """Count a LUT a bit for a clamp with no register after it, whose set and reset would serve."""
    clamp = nodes[position]
    if clamp.op is not Op.CLAMP or not clamp.stage:
        return 0
    in_its_stage = {nodes[at].op for at in readers if at and nodes[at].stage == clamp.stage}
    # A comparison reads few bits, and a mux has room in its own LUTs.
    return clamp.width if in_its_stage - {Op.LESS, Op.SELECT, Op.CLAMP} else 0


def _logic_area(datapath: Datapath, position: int) -> float:
    """Estimate the LUT sites of one node."""
    node = datapath.nodes[position]
    if node.op in SOURCES or node.op in WIRING:
        return 0
    if is_sign_test(datapath, node) or is_concatenation(datapath, node):
        return 0
    if joins_comparisons(datapath, node):
        return 0
    if comparison := constant_comparison(datapath, node):
        operand, limit = comparison
        return _comparison_luts(datapath.nodes[operand], limit, other_inputs=0)
    args = [datapath.nodes[arg] for arg in node.args]
    zero_bits = [datapath.zero_bits(arg) for arg in node.args]
    match node.op:
        case Op.ADD | Op.SUBTRACT:
            # The carry chain starts at the lowest bit of the subtrahend or, in an addition, at the
            # lowest bit that both operands have. The bits below it are wires.
            start = zero_bits[1] if node.op is Op.SUBTRACT else max(zero_bits)
            # Above unsigned operands there is only the carry, which takes no site.
            varying = [arg for arg in args if arg.op is not Op.CONSTANT]
            top = max(node.width if arg.signed else arg.width for arg in varying)
            return max(0, min(top, node.width) - start)
        case Op.CLAMP:
            return _clamp_luts(node, args[0])
        case Op.LESS:
            return max(arg.width for arg in args)
        case Op.ABSOLUTE | Op.NEGATE_IF:
            # A narrow negation needs no carry chain, and its lowest bit is then a wire.
            bits = node.width - zero_bits[-1]
            return bits - 1 if min(bits, args[-1].width - zero_bits[-1]) < LUT_INPUTS else bits
        case Op.ONES_ABSOLUTE:
            return max(0, node.width - datapath.unread_bits(position))
        case Op.LOOKUP:
            return _area_of_rom(node.values)
        case Op.MULTIPLY:
            widths = (arg.width - zeros for arg, zeros in zip(args, zero_bits, strict=True))
            return _multiplier_area(*sorted(widths), in_dsp=in_dsp_block(datapath, node))
    # Only the mux is left. One with a constant input is a register's set or reset.
    return 1 if Op.CONSTANT in (args[1].op, args[2].op) else node.width - min(zero_bits[1:])


@lru_cache(maxsize=256)
def _area_of_rom(entries: tuple[int, ...]) -> float:
    """A search changes few of its ROMs from one datapath to the next, so results are kept."""
    return rom_area(np.array(entries))


def _clamp_luts(clamp: Node, source: Node) -> int:
    """Count a clamp's LUTs: each side is a comparison that drives a register's set or reset."""
    lowest, highest = clamp.values
    luts = 0
    if source.low < lowest:
        # A symmetric limit, such as -31, is compared as the -32 below it, and takes a gate more.
        symmetric = int(clamp.signed and lowest == 1 - (1 << (clamp.width - 1)))
        luts += _comparison_luts(source, lowest - symmetric, _SET_RESET_INPUTS) + symmetric
    if source.high > highest:
        luts += _comparison_luts(source, highest + 1, _SET_RESET_INPUTS)
    return luts


def _multiplier_area(narrow_bits: int, wide_bits: int, *, in_dsp: bool) -> int:
    """Estimate a multiplier's area: LUTs if it is small, and otherwise whole DSP blocks."""
    if not in_dsp:
        return narrow_bits * wide_bits
    narrow_port, wide_port = _DSP_OPERAND_BITS
    return BLOCK_AREA * ceil(narrow_bits / narrow_port) * ceil(wide_bits / wide_port)


def _comparison_luts(value: Node, limit: int, other_inputs: int) -> int:
    """Count the LUTs that compare ``value`` with the constant ``limit``."""
    # The bits below the limit's lowest set bit do not matter. Against 0, only the sign does.
    trailing_zeros = (limit & -limit).bit_length() - 1
    bits = value.width - trailing_zeros if limit else 1
    # The LUTs form a chain, in which each after the first spends an input on the one before it.
    return max(1, ceil((bits + other_inputs - 1) / (LUT_INPUTS - 1)))

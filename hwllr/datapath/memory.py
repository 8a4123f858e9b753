"""What a lookup takes in LUTs and in block RAM, and which of the two it goes to."""

from functools import lru_cache

import numpy as np

from hwllr.datapath.graph import Node, Op, width_of
from hwllr.support.arrays import Ints

LUT_INPUTS = 6
# A DSP or an 18-kbit block RAM in LUT sites: about the ratio in which mid-size parts carry them.
BLOCK_AREA = 150
_BLOCK_SHAPES = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
# A slice's own multiplexers join four LUTs. Yosys spends this much more on a larger ROM.
_WIDE_ROM_FACTOR = 1.7


def rom_luts(table: Ints) -> float:
    """Each distinct, varying 64-entry piece of a bit column is a LUT; wide ROMs add selectors."""
    size = max(1 << LUT_INPUTS, 1 << (len(table) - 1).bit_length())
    padded = np.pad(table, (0, size - len(table)), mode="edge")
    total = 0.0
    for bit in range(width_of(int(table.min()), int(table.max()))):
        pieces = np.packbits(((padded >> bit) & 1).astype(np.uint8)).view(np.uint64)
        distinct = len(set(pieces.tolist()) - {0, 2**64 - 1})
        total += distinct * _WIDE_ROM_FACTOR if len(pieces) > 4 else len(pieces) * bool(distinct)
    return total


def block_rams(depth: int, width: int, *, dual_port: bool = False) -> int:
    """The 18-kbit blocks that hold a ROM, in the best of their shapes."""
    # The widest shape takes the pins of both ports.
    shapes = _BLOCK_SHAPES[1:] if dual_port else _BLOCK_SHAPES
    return min(-(-depth // rows) * -(-width // bits) for rows, bits in shapes)


def rom_area(table: Ints) -> float:
    width = width_of(int(table.min()), int(table.max()))
    return min(rom_luts(table), BLOCK_AREA * block_rams(len(table), width))


def in_block_ram(node: Node) -> bool:
    """Whether ``node`` is a lookup that takes less area in block RAM than in LUTs."""
    return node.op is Op.LOOKUP and _is_smaller_in_blocks(node.values)


@lru_cache(maxsize=256)
def _is_smaller_in_blocks(values: tuple[int, ...]) -> bool:
    return rom_area(np.array(values)) < rom_luts(np.array(values))

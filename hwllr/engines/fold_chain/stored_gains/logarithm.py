"""A logarithm from a few muxes and one ROM.

The muxes slide a narrow window up to the number's leading bits, and the ROM reads the window. The
window need not start at the leading one, so this takes fewer muxes than a barrel shifter.
"""

import numpy as np

from hwllr.datapath.builder import Builder, tree_by_bits
from hwllr.datapath.memory import LUT_INPUTS

# A window that moves a single bit at a time would be a whole barrel shifter again.
_LEAST_STRIDE = 2
# One LUT holds a 4:1 mux.
_MUX_SELECT_BITS = 2


def windowed_logarithm(
    builder: Builder,
    value: int,
    mantissa_bits: int,
    frac_bits: int,
    *,
    is_truncated: bool = False,
    zero_octaves: int = 0,
) -> int:
    """Return log2 of the unsigned ``value``, with ``frac_bits``, rounded down.

    The result is right up to a constant. Zero counts as ``zero_octaves`` below one.
    ``is_truncated`` says that ``value`` has lost low bits, so that each code stands for
    half a code more.
    """
    window_bits = max(LUT_INPUTS, mantissa_bits + _LEAST_STRIDE)
    stride = window_bits - mantissa_bits
    most_strides = -(-max(0, builder.nodes[value].width - window_bits) // stride)
    strides, bits_left = builder.constant(0), most_strides.bit_length()
    while bits_left:
        digit_bits = min(_MUX_SELECT_BITS, bits_left)
        bits_left -= digit_bits
        value, digit = _slid(builder, value, mantissa_bits, stride << bits_left)
        strides = builder.add(builder.shift(strides, digit_bits), digit)
    codes = np.arange(1 << window_bits)
    # This ignores the value's width, so that a narrower value has the same logarithms.
    may_have_lost_bits = is_truncated | (codes >> mantissa_bits > 0)
    centres = np.where(may_have_lost_bits, codes + 0.5, np.maximum(codes, 1))
    centres[0] /= 2**zero_octaves
    logarithms = np.floor(np.log2(centres / centres[0]) * (1 << frac_bits))
    in_window = builder.lookup(value, logarithms)
    if stride.bit_count() == 1:
        octaves = builder.shift(strides, stride.bit_length() - 1)
    else:
        octaves = builder.lookup(strides, stride * np.arange(builder.range(strides)[1] + 1))
    return builder.add(in_window, builder.shift(octaves, frac_bits))


def _slid(builder: Builder, value: int, mantissa_bits: int, distance: int) -> tuple[int, int]:
    """Shift ``value`` down by ``distance`` bits, up to three times, until it is narrow enough.

    Return its ``mantissa_bits + distance`` bits that are left, and the number of shifts.
    """
    kept_bits = mantissa_bits + distance
    most_shifts = -(-max(0, builder.nodes[value].width - kept_bits) // distance)
    once, twice, thrice = (
        builder.is_at_least(value, 1 << (kept_bits + shifts * distance)) for shifts in range(3)
    )
    digit_bits = builder.select(twice, thrice, once), twice
    windows = {
        shifts: builder.low_bits(builder.shift(value, -shifts * distance), kept_bits)
        for shifts in range(most_shifts + 1)
    }
    window = tree_by_bits(
        windows, lambda bit, one, zero: builder.select(digit_bits[bit], one, zero)
    )
    digit = builder.add(builder.shift(twice, 1), digit_bits[0])
    return window, builder.narrow(digit, 0, most_shifts)

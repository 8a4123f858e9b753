"""The inputs that travel beside a symbol's coordinates: their names, formats and codes."""

from collections.abc import Collection, Iterable
from math import ceil, floor, log2

import numpy as np
from numpy.typing import ArrayLike

from hwllr.design.fixed_point import Format
from hwllr.reference.demappers import checked_noise
from hwllr.support.arrays import Ints, numeric_array
from hwllr.support.errors import InputError

INVERSE_N0 = "inverse_n0"
MODE = "mode"
MODE_FORMAT = Format(8, 0, signed=False)
# 1 for the second, fourth... symbol of a frame. The stream logic makes it, so it has no field.
ODD_SYMBOL = "odd_symbol"

# How far beyond its SNR range a core is held to max-log.
BEYOND_RANGE_DB = 6
# The widest range that the usual 16 bits of 1/N0 hold.
NARROW_SNR_SPAN_DB = 36

# Most ranges get the same format, so that their cores can be combined: to 30 dB in steps of 1/64.
_NOISE_BITS = 16
# Three bytes of the stream.
MAX_NOISE_BITS = 24
_USUAL_NOISE_FRAC_BITS = 6
# Rounding 1/N0 at the lowest SNR then changes it by at most 3%, which costs 0.004 dB.
_LEAST_NOISE_CODE = 16


def noise_format(snr_db: tuple[float, float]) -> Format:
    """The format of 1/N0 for a range of SNRs."""
    if snr_db[1] - snr_db[0] > NARROW_SNR_SPAN_DB:
        return wide_noise_format(snr_db)
    low, high = (10 ** (snr / 10) for snr in snr_db)
    frac_bits = max(_USUAL_NOISE_FRAC_BITS, ceil(log2(_LEAST_NOISE_CODE / low)))
    return Format(_NOISE_BITS, min(frac_bits, _NOISE_BITS - 1 - floor(log2(high))), signed=False)


def wide_noise_format(snr_db: tuple[float, float]) -> Format:
    """One that also holds ``BEYOND_RANGE_DB`` beyond each end, in more than 16 bits if need be."""
    low, high = 10 ** (deepest_snr_db(snr_db) / 10), 10 ** ((snr_db[1] + BEYOND_RANGE_DB) / 10)
    whole_bits = floor(log2(high)) + 1
    usual_frac_bits = min(_USUAL_NOISE_FRAC_BITS, _NOISE_BITS - whole_bits)
    frac_bits = max(usual_frac_bits, ceil(log2(_LEAST_NOISE_CODE / low)))
    frac_bits = min(frac_bits, MAX_NOISE_BITS - whole_bits)
    return Format(max(_NOISE_BITS, whole_bits + frac_bits), frac_bits, signed=False)


def deepest_snr_db(snr_db: tuple[float, float]) -> float:
    """What the formats must serve. Codes that work under 0 dB gather bits from deeper fades too."""
    low, high = snr_db
    return low + max(low, -BEYOND_RANGE_DB) if low < min(high, 0) else low


def noise_codes(n0: ArrayLike, count: int, field: Format) -> Ints:
    """``(count,)`` codes of 1/N0. An infinite ``n0`` gives 0, which erases."""
    with np.errstate(over="ignore"):
        return field.quantise(1 / checked_noise(n0, count))


def mode_codes(mode: ArrayLike, count: int) -> Ints:
    modes = numeric_array(mode, "mode")
    if modes.dtype.kind == "c" or (modes.size != 1 and modes.shape != (count,)):
        raise InputError(
            f"mode must be one integer or one for each of the {count:,} symbols, "
            f"not {modes.dtype} {modes.shape}"
        )
    modes = modes.reshape(-1)
    valid = (modes >= 0) & (modes <= MODE_FORMAT.high) & (modes == np.round(modes))
    if not valid.all():
        raise InputError(
            f"a mode is an integer from 0 to {MODE_FORMAT.high}, not {modes[np.argmin(valid)]}"
        )
    return np.broadcast_to(modes.astype(np.int64), count)


def snr_span(ends: Collection[float]) -> str:
    """SNRs for people, as in ``9`` or ``-6 to 40``."""
    return " to ".join(f"{end:g}" for end in sorted({min(ends), max(ends)}))


def number_runs(numbers: Iterable[int]) -> str:
    """Mode numbers for people, as in ``0 to 4, 7, 9``."""
    ordered = np.unique(list(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

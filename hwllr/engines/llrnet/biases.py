"""What a layer's biases become in hardware (see ``network.lowering``), and the cheapest ones."""

import numpy as np

from hwllr.datapath.ranges import Ranges
from hwllr.network.dyadic import lowest_bit, sum_ranges, truncating_biases
from hwllr.support.arrays import Floats

# The constants worth trying are multiples of these; the last stands for no constant at all.
_BIAS_STEPS = (0.5, 1, 2, 4, 8, 2.0**30)


def cheap_biases(
    layer: Floats, ranges: Ranges, stiffness: Floats, *, deferred: bool = False
) -> tuple[Floats, Floats]:
    """Truncating biases, moved where that saves more area than ½·stiffness·move², and that area.

    A constant takes a carry chain from its lowest one up. If ``deferred``, a whole one is free.
    """
    weights, wanted, signs = layer[:-1], layer[-1], _polarities(layer[:-1])
    options = np.array([signs * truncating_biases(weights, signs * wanted, s) for s in _BIAS_STEPS])
    lowest = lowest_bit(np.array([_constants(np.vstack([weights, each])) for each in options]))
    width = np.log2(np.ptp(sum_ranges(layer, ranges), axis=0) + 1)
    areas = np.where(lowest > 2**20, 0, np.clip(width - np.log2(lowest), 2, None))
    areas = areas * (lowest < 1) if deferred else np.where(signs < 0, width, areas)
    best = np.argmin(areas + stiffness / 2 * (options - wanted) ** 2, axis=0), range(len(wanted))
    return options[best], areas[best]


def deferred_biases(layer: Floats, tanh_bits: int | None) -> tuple[Floats, Floats]:
    """The sign and the offset that turn each value in the hardware into its activation."""
    constants = _constants(layer)
    is_deferred = (constants % 1 == 0) & (tanh_bits is None)
    signs = np.where(is_deferred, _polarities(layer[:-1]), 1)
    return signs, signs * constants * is_deferred


def _polarities(weights: Floats) -> Floats:
    """A sum with nothing to subtract from is made as its negative."""
    return np.where((weights > 0).any(axis=0), 1.0, -1.0)


def _constants(layer: Floats) -> Floats:
    """What the hardware must add to each sum, or to its negative, before it truncates."""
    grid = np.minimum(lowest_bit(layer[:-1]).min(axis=0), 1)
    return _polarities(layer[:-1]) * layer[-1] + 0.5 - grid / 2

"""Choosing one level's stored gains, given its distances.

The loss of every possible gain follows from a histogram of the distances' logarithms, so the best
one for each band is found exactly, with all the rounding that the hardware does.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hwllr.datapath.builder import Builder
from hwllr.datapath.evaluate import OPERATIONS, Evaluator
from hwllr.datapath.graph import Op
from hwllr.design.fixed_point import Format
from hwllr.design.llr_levels import decision_thresholds
from hwllr.engines.fold_chain.stored_gains.logic import LevelTables, size_logarithm
from hwllr.engines.fold_chain.stored_gains.noise_logic import Bands
from hwllr.engines.fold_chain.stored_gains.plan import LevelPlan
from hwllr.engines.fold_chain.stored_gains.samples import Samples
from hwllr.support.arrays import Floats, Ints

# Gains are sought from this many octaves below max-log's to this many above.
_OCTAVES_BELOW, _OCTAVES_ABOVE = 7, 5
# Where the loss cannot tell gains apart, these shares of the budget, for each octave and for the
# curve, pull towards max-log. That is right wherever the SNR is high.
_PULL_PER_OCTAVE = 2e-3
_PULL_TO_LINE = 4e-3
# The top octaves of sizes with this many bits say how the hardware's logarithm is scaled.
_TELLING_BITS, _TELLING_OCTAVES = 13, 4


class Readings(NamedTuple):
    """What the hardware reads in each row: the logarithm of 1/N0, and its band from the lowest."""

    log_inverse_n0: Ints
    bands: Ints
    band_bits: int


class Folded(NamedTuple):
    """These are a level's ``distances``, whose unit is ``2**unit_bits`` input codes.

    Each line of them comes from one of the samples' ``draws``, and ``lines`` gives each row's line.
    """

    distances: Ints
    unit_bits: int
    draws: Ints
    lines: Ints


class FittedLevel(NamedTuple):
    """A level's ``tables`` lose ``fractions`` of each row's budget."""

    tables: LevelTables
    fractions: Floats


@dataclass(frozen=True, eq=False)
class GainFitter:
    """``is_straight`` says for each mode whether it has two points, so that max-log is exact."""

    samples: Samples
    bands: Bands
    llr_format: Format
    is_straight: list[bool]

    def fit(self, level: int, widths: LevelPlan, folded: Folded, readings: Readings) -> FittedLevel:
        """Choose the best gain and curve for each mode and band."""
        rows, unit_bits = len(folded.lines), folded.unit_bits
        per_octave = 1 << widths.gain_frac_bits
        modes, base = self.samples.modes[:rows], readings.log_inverse_n0[:rows]
        logarithms, log_of_one = _size_logarithms(widths, unit_bits)
        # These offsets would give max-log, if the table of powers began at an LLR of 1.
        gains = self.samples.max_log_gains[:rows] * 2.0**unit_bits
        steps_per_power = per_octave >> widths.power_frac_bits
        exact = np.log2(gains) * per_octave - log_of_one - base + (steps_per_power - 1) / 2
        max_log = {int(mode): float(np.median(exact[modes == mode])) for mode in np.unique(modes)}
        # The table begins just under the first LLR that is not 0, at the phase that makes the gain
        # exact in the mode with the fewest points.
        smallest = max_log[int(modes[-1])]
        first_power = np.log2(_decision_thresholds(self.llr_format)[0]) * per_octave
        start = smallest - np.ceil(smallest - first_power + 1e-6)
        powers = self._powers(2 ** (start / per_octave), widths)
        max_log = {mode: offset - start for mode, offset in max_log.items()}
        offsets = np.arange(
            round(min(max_log.values())) - _OCTAVES_BELOW * per_octave,
            round(max(max_log.values())) + _OCTAVES_ABOVE * per_octave,
        )
        costs = self._costs(
            level,
            folded,
            logarithms,
            powers.repeat(steps_per_power, axis=1),
            base[:, None] + offsets,
        )
        band_costs = {
            mode: self._band_costs(mode, costs, readings)
            + _PULL_PER_OCTAVE / per_octave * np.abs(offsets - offset)
            + _PULL_TO_LINE * np.arange(len(powers))[:, None]
            for mode, offset in max_log.items()
        }
        highest = max(int(_best(of_mode)[1].max()) for of_mode in band_costs.values())
        lowest = max(0, highest + 1 - widths.gain_octaves * per_octave)
        chosen_costs = np.empty(rows)
        stored: tuple[dict[int, Ints], dict[int, Ints]] = {}, {}
        for mode, of_mode in band_costs.items():
            curves, places = _best(of_mode[:, :, lowest : highest + 1])
            in_mode = np.flatnonzero(modes == mode)
            bands = readings.bands[in_mode]
            chosen_costs[in_mode] = costs[in_mode, curves[bands], lowest + places[bands]]
            for table, values in zip(stored, (offsets[lowest + places], curves), strict=True):
                table[mode] = np.roll(values, self.bands.first_address(readings.band_bits))
        fractions = chosen_costs - self.samples.entropies[level]
        return FittedLevel(LevelTables(*stored, powers), fractions)

    def _powers(self, first_llr: float, widths: LevelPlan) -> Ints:
        """Return the codes along the line, and along any curve, until both have saturated."""
        thresholds = _decision_thresholds(self.llr_format)
        steps_to_saturate = np.log2(thresholds[-1] / first_llr) * 2**widths.power_frac_bits
        steps = np.arange(1 << (int(steps_to_saturate) + 1).bit_length())
        llrs = first_llr * 2 ** (np.outer(widths.exponents, steps) / 2**widths.power_frac_bits)
        return np.searchsorted(thresholds, llrs)

    def _costs(
        self, level: int, folded: Folded, logarithms: Ints, powers: Ints, gains: Ints
    ) -> Floats:
        """Return the weighted cross-entropy as ``(rows, curves, gains)``, for each row's gains."""
        distances, samples = folded.distances, self.samples
        lines = len(distances)
        if level == 0:
            # A size of zero gives no LLR at any gain.
            logarithms = np.append(np.iinfo(np.int32).min, logarithms[1:])
        values, bin_of_size = np.unique(logarithms, return_inverse=True)
        bins = bin_of_size.take(sizes_of(distances), mode="clip")
        values = values[: bins.max() + 1]
        bins += len(values) * np.arange(lines)[:, None]
        weights = samples.weights[folded.draws]
        wrong_weights = weights * np.abs((distances >= 0) - samples.posteriors[level][folded.draws])
        histograms = np.hstack(
            [
                np.bincount(bins.ravel(), stakes.ravel(), lines * len(values)).reshape(lines, -1)
                for stakes in (weights, wrong_weights)
            ]
        )
        # Beyond these gains, every LLR is zero or every one is saturated.
        distinct_gains = np.arange(-values[-1], powers.shape[1])
        addresses, llrs = values[:, None] + distinct_gains, self.llr_format.values_of(powers)
        # An LLR of size L costs log(1 + exp(−L)) if its sign is right, and L more if it is wrong.
        terms = [
            cost.take(addresses, axis=1, mode="clip") for cost in (np.logaddexp(0, -llrs), llrs)
        ]
        by_gain = histograms @ np.concatenate(terms, axis=1)
        places = (gains - distinct_gains[0]).clip(0, len(distinct_gains) - 1)
        places += len(distinct_gains) * folded.lines[:, None]
        return by_gain.reshape(len(powers), -1).take(places, axis=1).transpose(1, 0, 2)

    def _band_costs(self, mode: int, costs: Floats, readings: Readings) -> Floats:
        """Return a mode's mean ``costs`` in each band. A band with no rows costs nothing."""
        samples, rows = self.samples, len(costs)
        totals = np.zeros((self.bands.count(readings.band_bits), *costs.shape[1:]))
        fitted = np.flatnonzero((samples.modes[:rows] == mode) & ~samples.is_saturated[:rows])
        if not len(fitted):
            return totals
        if self.is_straight[mode]:
            totals[:], totals[:, 1:] = costs[fitted].mean(axis=0), np.inf
            return totals
        bands, places, counts = np.unique(
            readings.bands[fitted], return_inverse=True, return_counts=True
        )
        shares = csr_array((1 / counts[places], (places, fitted)), shape=(len(bands), rows))
        means = np.stack([shares @ of_curve for of_curve in costs.swapaxes(0, 1)], axis=1)
        # Bands under the rows or between them take the next one up, and those above keep max-log.
        totals[: bands[-1] + 1] = means[np.searchsorted(bands, np.arange(bands[-1] + 1))]
        return totals


def sizes_of(distances: Ints) -> Ints:
    """Return the sizes in ones' complement. No sample is negative, so this suits level 0 too."""
    sizes: Ints = OPERATIONS[Op.ONES_ABSOLUTE]((), distances)
    return sizes


def _best(band_costs: Floats) -> tuple[Ints, Ints]:
    """Return each band's cheapest curve, and the place of its cheapest offset."""
    return np.divmod(band_costs.reshape(len(band_costs), -1).argmin(axis=1), band_costs.shape[2])


@lru_cache(maxsize=8)
def _decision_thresholds(llr_format: Format) -> Floats:
    values = llr_format.values_of(np.arange(llr_format.high + 1))
    return decision_thresholds(values[:-1], values[1:])


def _size_logarithms(widths: LevelPlan, unit_bits: int) -> tuple[Ints, float]:
    """Return the hardware's logarithm of every size, and the constant by which it is too high."""
    bits = widths.size_bits - unit_bits
    logarithms = _logarithms_of_bits(max(bits, _TELLING_BITS), widths, unit_bits)
    large = np.arange(1 << (_TELLING_BITS - _TELLING_OCTAVES), 1 << _TELLING_BITS)
    excess = logarithms[large] - np.log2(large) * 2**widths.gain_frac_bits
    return logarithms[: 1 << bits], float(np.average(excess, weights=1 / large))


@lru_cache(maxsize=64)
def _logarithms_of_bits(bits: int, widths: LevelPlan, unit_bits: int) -> Ints:
    builder = Builder([(0, (1 << bits) - 1)])
    logarithm = size_logarithm(builder, builder.inputs[0], widths, unit_bits)
    run = Evaluator(builder.finish([logarithm]))
    return run(np.arange(1 << bits)[:, None])[:, 0].astype(np.int64)

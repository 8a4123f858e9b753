"""Fitting a whole chain to a plan: the thresholds' moves, and then each level's gains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.evaluate import Evaluator
from hwllr.datapath.graph import Datapath
from hwllr.engines.fold_chain.budget_points import gray_pams
from hwllr.engines.fold_chain.stored_gains.gains import (
    FittedLevel,
    Folded,
    GainFitter,
    Readings,
    sizes_of,
)
from hwllr.engines.fold_chain.stored_gains.logic import chain_datapath
from hwllr.engines.fold_chain.stored_gains.noise_logic import Bands, noise_logs
from hwllr.engines.fold_chain.stored_gains.plan import LevelPlan, Plan
from hwllr.engines.fold_chain.stored_gains.samples import draw_samples
from hwllr.engines.fold_chain.stored_gains.thresholds import MOVE_BAND_BITS, Thresholds, shortfall
from hwllr.problem.problem import Problem
from hwllr.support.arrays import Floats, Ints
from hwllr.support.cluster import Pool

# Sixteen octaves of quarter-octave bands fill one LUT for each mode and bit.
_MOST_OCTAVE_BITS = 4
# The search moves each threshold in turn by these shares of the noise's deviation.
_MOVE_STEPS = (0.3, 0.15, 0.08, 0.04, 0.02, 0.01)
# A move must gain this share of the budget. Less is sampling noise.
_LEAST_GAIN = 2e-3
# A threshold moves by at most this share of itself, so the outermost stripes keep their signs.
_MOST_MOVE = 1.0


@dataclass(frozen=True, eq=False)
class FittedChain:
    """A chain with these widths loses ``fractions`` of each row's budget."""

    plan: Plan
    fractions: Floats
    make_datapath: Callable[[], Datapath]

    @cached_property
    def datapath(self) -> Datapath:
        return self.make_datapath()

    @cached_property
    def area(self) -> float:
        return estimated_area(self.datapath)


class ChainFitter:
    """A fitter finds the thresholds' moves once, on the ``finest`` plan, then fits any plan."""

    def __init__(self, problem: Problem, finest: Plan, pool: Pool) -> None:
        self._problem, self._pams, self._finest = problem, gray_pams(problem), finest
        self.samples = draw_samples(problem, finest, pool)
        self._log_readings = lru_cache(self._read_logarithms)
        self._bands = self._choose_bands(finest.noise_frac_bits)
        is_straight = [pam.levels == 1 for pam in self._pams]
        llr_format = problem.interface.llr_format
        self._gains = GainFitter(self.samples, self._bands, llr_format, is_straight)
        self._thresholds = Thresholds(
            self._pams, problem.interface, self._bands, self._fit_moves(finest)
        )
        self._fitted_levels: dict[tuple[object, ...], FittedLevel] = {}

    def fit(self, plan: Plan) -> FittedChain:
        """Choose the best gains for ``plan``. Levels that it leaves as they were cost nothing."""
        builder = Builder(self._problem.ports)
        logs = noise_logs(builder, self._problem.interface, plan)
        nodes = self._thresholds.nodes(builder, plan, logs)
        codes = Evaluator(builder.finish([logs.snr, *nodes.values()]))(self.samples.port_codes)
        thresholds = dict(zip(nodes, codes.T[1:], strict=True))
        levels = []
        # An inner level's distances depend on every fold before it, so those are part of its key.
        folds: list[tuple[int, int, int]] = []
        for level, widths in enumerate(plan.levels):
            if level:
                outer_bits = plan.levels[level - 1].size_bits
                digest = hash(thresholds[level].tobytes())
                folds.append((plan.chain_dropped_bits, outer_bits, digest))
            key = (plan.noise_frac_bits, _without_moves(widths), *folds)
            if key not in self._fitted_levels:
                self._fitted_levels[key] = self._fit_level(plan, thresholds, level)
            levels.append(self._fitted_levels[key])
        tables = [fitted.tables for fitted in levels]
        datapath = partial(chain_datapath, self._problem.ports, plan, self._thresholds, tables)
        return FittedChain(
            plan, self.samples.sum_over_levels([fitted.fractions for fitted in levels]), datapath
        )

    def _fit_level(self, plan: Plan, thresholds: Mapping[int, Ints], level: int) -> FittedLevel:
        """Fold the samples as far as ``level``, just as ``logic.py`` does, and fit its gains."""
        rows, dropped = self.samples.row_count(level), plan.chain_dropped_bits
        # The rows on either side of an edge have the same distances, unless a threshold moves.
        inputs = [self.samples.draws, *(thresholds[inner] for inner in range(1, level + 1))]
        is_new = np.diff(np.array(inputs)[:, :rows], prepend=-1).any(axis=0)
        distinct = np.flatnonzero(is_new)
        draws = self.samples.draws[distinct]
        distances, unit_bits = self.samples.sizes[draws], 0
        for outer in range(level):
            highest = (1 << (plan.levels[outer].size_bits - unit_bits)) - 1
            sizes = _shifted(np.minimum(sizes_of(distances), highest), unit_bits - dropped)
            distances, unit_bits = thresholds[outer + 1][distinct, None] - sizes, dropped
        widths, noise_bits = plan.levels[level], plan.noise_frac_bits
        band_bits = min(widths.gain_band_bits, noise_bits)
        readings = Readings(
            _shifted(self._log_readings(noise_bits)[0], widths.gain_frac_bits - noise_bits),
            self._row_bands(noise_bits, band_bits),
            band_bits,
        )
        folded = Folded(distances, unit_bits, draws, np.cumsum(is_new) - 1)
        return self._gains.fit(level, widths, folded, readings)

    def _fit_moves(self, plan: Plan) -> Floats:
        """Try moving one threshold in all bands at once, and keep it in those bands that gain."""
        samples, level_count = self.samples, len(plan.levels)
        shape = (len(self._pams), self._bands.count(MOVE_BAND_BITS))
        bands = self._row_bands(plan.noise_frac_bits, MOVE_BAND_BITS)
        cells, cell_count = np.ravel_multi_index((samples.modes, bands), shape), np.prod(shape)
        is_fitted = ~samples.is_saturated

        def mean_by_cell(values: Floats) -> Floats:
            counts = np.bincount(cells, is_fitted, cell_count)
            return np.bincount(cells, values * is_fitted, cell_count) / np.maximum(counts, 1)

        half_widths = np.repeat([pam.half_width for pam in self._pams], shape[1])
        nominal = half_widths / 2.0 ** np.arange(-1, level_count - 1)[:, None]
        scale = samples.channel_powers * self._problem.input_format.scale
        scale /= 2.0**plan.chain_dropped_bits
        lowered = np.array([[shortfall(n, plan.chain_dropped_bits)] for n in range(level_count)])

        def cell_losses(moves: Floats, first_level: int) -> Floats:
            codes = np.rint((nominal + moves)[:, cells] * scale - lowered).astype(np.int32)
            fractions = [
                self._fit_level(plan, dict(enumerate(codes)), level).fractions
                for level in range(first_level, level_count)
            ]
            return mean_by_cell(self.samples.sum_over_levels(fractions))

        moves, deviations = np.zeros_like(nominal), mean_by_cell(samples.deviations)

        def keep_if_better(tried: Floats, losses: Floats, first_level: int) -> None:
            tried = tried.clip(0, _MOST_MOVE * nominal)
            tried_losses = cell_losses(tried, first_level)
            gains = tried_losses < losses - _LEAST_GAIN
            moves[:, gains], losses[gains] = tried[:, gains], tried_losses[gains]

        for step in _MOVE_STEPS:
            for level in range(1, level_count):
                losses = cell_losses(moves, level)
                for direction in (1, -1):
                    tried = moves.copy()
                    tried[level] += direction * step * deviations
                    keep_if_better(tried, losses, level)
            # A band that is stuck in a poor optimum may do better with a neighbour's moves.
            losses = cell_losses(moves, 1)
            for direction in (1, -1):
                keep_if_better(np.roll(moves, direction, axis=1), losses, 1)
        # Bands under a mode's rows, or between them, take the moves of the next one up.
        by_band, has_rows = moves.reshape(level_count, *shape), deviations.reshape(shape) > 0
        for mode, band in reversed(np.argwhere(~has_rows[:, :-1]).tolist()):
            by_band[:, mode, band] = by_band[:, mode, band + 1]
        return by_band

    def _choose_bands(self, frac_bits: int) -> Bands:
        """Cover the rows that need fitting, and an octave above them that keeps to max-log."""
        octaves = self._log_readings(frac_bits)[1] >> frac_bits
        has_folds = np.array([pam.levels > 1 for pam in self._pams])[self.samples.modes]
        fitted = octaves[has_folds & ~self.samples.is_saturated]
        if not len(fitted):
            return Bands(int(octaves.max()) + 1, 0)
        last = int(fitted.max()) + 1
        octave_bits = min((last - int(fitted.min())).bit_length(), _MOST_OCTAVE_BITS)
        return Bands(last + 1 - (1 << octave_bits), octave_bits)

    def _row_bands(self, frac_bits: int, band_bits: int) -> Ints:
        """Return each row's band, counted from the lowest."""
        bands = _shifted(self._log_readings(frac_bits)[1], band_bits - frac_bits)
        bands = bands - (self._bands.first_octave << band_bits)
        return bands.clip(0, self._bands.count(band_bits) - 1)

    def _read_logarithms(self, frac_bits: int) -> Ints:
        """Return the hardware's logarithms of 1/N0 and of the SNR, as ``(2, rows)``."""
        builder = Builder(self._problem.ports)
        plan = replace(self._finest, noise_frac_bits=frac_bits)
        logs = noise_logs(builder, self._problem.interface, plan)
        run = Evaluator(builder.finish([logs.inverse_n0, logs.snr]))
        return run(self.samples.port_codes).T.astype(np.int64)


def _without_moves(widths: LevelPlan) -> LevelPlan:
    return replace(widths, move_band_bits=None, move_dropped_bits=0, move_frac_bits=0)


def _shifted(values: Ints, count: int) -> Ints:
    return values << count if count >= 0 else values >> -count

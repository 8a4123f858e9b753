"""Following 1/N0: its range is cut into bands with a grid each, and a gain covers each band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import log, log10

import numpy as np

from hwllr.datapath.builder import Builder
from hwllr.design.fixed_point import Format
from hwllr.engines.grid.band import SnrSpec
from hwllr.engines.grid.geometry import FULL_GAIN, GAIN_BITS
from hwllr.problem.problem import AIM, Problem
from hwllr.problem.snr_points import SnrPoint
from hwllr.reference.demappers import max_log
from hwllr.reference.metrics import Trial
from hwllr.support.arrays import Floats

# 1/N0 is read as a floating-point number with this many bits after its leading one: to 1.6%.
_MANTISSA_BITS = 5
# The grids reach this far past each end of the range, in dB, so that no noise estimate falls off.
_BEYOND_DB = (1.5, 3.0, 4.5, 6.02)
# The gain falls to a half at most, so that nodes need only one bit more than an LLR.
_WIDEST_BAND = 2.05
# The share of the budget that a band's ends may lose because the gain cannot reshape the LLRs.
_MOST_MISFIT = 0.25
# Where the input's rounding takes the budget by itself, the grid still gets this share of it.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Span:
    """A band ends at the code ``top`` of 1/N0. With no ``top`` it ignores 1/N0."""

    grid: int
    top: int | None

    def gain(self, code: int) -> int:
        if self.top is None:
            return FULL_GAIN
        return min(FULL_GAIN, round(FULL_GAIN * _middle(_step_of(code)) / self.top))


def widened(problem: Problem) -> Problem:
    """With SNR points past both ends, at which the core may lose what max-log does as well."""
    assert problem.noise
    field, ends = problem.noise.format, problem.request.snr_db
    snrs = [
        end + side * each for end, side in zip(ends, (-1, 1), strict=True) for each in _BEYOND_DB
    ]
    codes = set(field.quantise(10 ** (np.array(snrs) / 10)).tolist())
    codes -= {0, *(code_of(point.n0, field) for point in problem.snr_points)}
    beyond = [_point_beyond(problem, 1 / (code * field.step)) for code in codes]
    points = sorted([*problem.snr_points, *beyond], key=lambda point: -point.n0)
    return replace(problem, snr_points=tuple(points))


def _point_beyond(problem: Problem, n0: float) -> SnrPoint:
    request, port, output = problem.request, problem.port, problem.request.llr_format
    count, may_fade = len(problem.snr_points[0].symbols), problem.shared_noise is not None
    trial = Trial(
        problem.constellation, -10 * log10(n0), count, seed=2 * request.seed, may_fade=may_fade
    )
    budget = AIM * log(2) * trial.allowed_gap(request.max_loss_db)
    point = SnrPoint(trial.symbols, n0, trial.exact, budget)

    def lost(llrs: Floats) -> float:
        return point.lost(output.as_llrs(llrs))

    allowed = max(
        lost(max_log(problem.constellation, trial.symbols, n0)) + budget,
        lost(problem.reference(port.quantise(trial.symbols) * port.step, n0))
        + _LEAST_SHARE * budget,
    )
    point = replace(point, allowed=max(allowed, 1e-12))
    return point if request.target == "log-map" else point.imitating(problem.reference, 1.0)


def code_of(n0: float, field: Format) -> int:
    return round(1 / n0 / field.step)


def bands_of(snrs: Sequence[SnrSpec], port: Format, field: Format) -> Iterator[tuple[SnrSpec, ...]]:
    """From the highest SNR down, each as wide as it may be. Neighbours share an SNR."""
    top = len(snrs) - 1
    while top > 0:
        bottom = top - 1
        while bottom > 0 and _one_grid_serves(snrs[bottom - 1], snrs[top], port):
            bottom -= 1
        span = Span(0, code_of(snrs[top].n0, field))
        own = snrs[bottom : top + 1]
        yield tuple(replace(each, gain=span.gain(code_of(each.n0, field))) for each in own)
        top = bottom


def _one_grid_serves(bottom: SnrSpec, top: SnrSpec, port: Format) -> bool:
    middle = (bottom.n0 * top.n0) ** 0.5

    def misfit(snr: SnrSpec) -> float:
        llrs = snr.reference(snr.spec.samples.codes * port.step, middle) * middle / snr.n0
        return float(snr.spec.budget_used(llrs / snr.spec.output_step)[0]) - snr.format_loss

    return bottom.n0 <= _WIDEST_BAND * top.n0 and max(misfit(bottom), misfit(top)) <= _MOST_MISFIT


def grid_and_gain(
    builder: Builder, modes: Sequence[Sequence[Span]], mode: int, inverse_n0: int
) -> tuple[int, int]:
    """One lookup, by the mode and 1/N0. Above a mode's last band the gain stays full."""
    bits = max(span.top or 0 for spans in modes for span in spans).bit_length()
    bits = max(bits, _MANTISSA_BITS + 1)
    step = _step(
        builder, builder.clamp(inverse_n0, 0, (1 << bits) - 1), 0, bits - _MANTISSA_BITS - 1
    )
    steps = 1 << builder.range(step)[1].bit_length()
    entries = []
    for spans in modes:
        rising = sorted(spans, key=lambda span: span.top or 0)
        for code in map(round, map(_middle, range(steps))):
            span = next((each for each in rising if code <= (each.top or 0)), rising[-1])
            entries.append(span.grid << GAIN_BITS | span.gain(code))
    entry = builder.lookup(builder.add(builder.shift(mode, steps.bit_length() - 1), step), entries)
    builder.name(entry, "grid_and_gain")
    return builder.shift(entry, -GAIN_BITS), builder.low_bits(entry, GAIN_BITS)


def _step_of(code: int) -> int:
    """The number of the floating-point value that ``code`` is cut to."""
    exponent = max(0, code.bit_length() - _MANTISSA_BITS - 1)
    return (exponent << _MANTISSA_BITS) + (code >> exponent)


def _middle(step: int) -> float:
    """That of the codes which are cut to ``step``."""
    exponent = max(0, (step >> _MANTISSA_BITS) - 1)
    return (step - (exponent << _MANTISSA_BITS) + 0.5) * 2.0**exponent - 0.5


def _step(builder: Builder, code: int, least: int, most: int) -> int:
    """``_step_of``, for a code whose exponent is ``least`` to ``most``."""
    if most == 0:
        return builder.low_bits(code, _MANTISSA_BITS + 1)
    if least == most:
        mantissa = builder.low_bits(builder.shift(code, -most), _MANTISSA_BITS)
        return builder.offset(mantissa, (most + 1) << _MANTISSA_BITS)
    middle = (least + most) // 2
    below = builder.less(code, builder.constant(2 << (middle + _MANTISSA_BITS)))
    choose = partial(_step, builder, code)
    return builder.select(below, choose(least, middle), choose(middle + 1, most))

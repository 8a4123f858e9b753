"""This module computes the LLRs of log-MAP, max-log and simplified max-log in floating point.

An LLR is ln(P(bit = 0) / P(bit = 1)), and the first transmitted bit comes first. A *metric* is the
log-likelihood of one point for one received symbol.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hwllr.constellation.gray_pam import GrayPam, as_gray_pam
from hwllr.constellation.points import Constellation, label_bits, turned
from hwllr.constellation.separability import factors
from hwllr.support.arrays import Floats, numeric_array, real_coordinates
from hwllr.support.errors import InputError

# Symbols are demapped in chunks that are small enough to stay in the processor's cache.
_METRICS_PER_CHUNK = 1 << 17
# These limits keep the arithmetic inside the range of double precision.
_LARGEST_COORDINATE = 1e150
_LARGEST_METRIC = 1e300
_SMALLEST_EXACT_SUM = 1e-280
# exp() is slow where it underflows, and so small a term cannot change a sum that is kept.
_LOWEST_EXPONENT = -700.0

Rule = Callable[[Floats], Floats]
"""A rule turns ``(points, n)`` metrics, whose largest in each column is 0, into LLRs.

The LLRs have the shape ``(bits, n)``.
"""


def noise_variance(snr_db: float) -> float:
    """Return N0, the variance of the complex noise, at an Es/N0 in dB."""
    return float(10.0 ** (-snr_db / 10.0))


def log_map(
    constellation: Constellation,
    symbols: ArrayLike,
    n0: ArrayLike,
    *,
    priors: ArrayLike | None = None,
) -> Floats:
    """Return the exact ``(n, bits)`` LLRs of ``symbols``.

    A bit's LLR is ln Σ exp(-|y - s|² / N0) over the points s in which it is 0, minus the same over
    the points in which it is 1.

    ``symbols`` is complex ``(n,)`` or real ``(n, dims)``; ``n0`` is one value or ``(n,)``.
    ``priors`` are a-priori LLRs, ``(bits,)`` or ``(n, bits)``; the result is then the a-posteriori
    LLR, the bit's own prior included. Each term of a shaped ``constellation`` is weighted by its
    point's probability, so those LLRs are a posteriori too. For π/2-BPSK, ``symbols`` is one frame.
    """
    return _demap(log_sum_rule, constellation, symbols, n0, priors)


def max_log(
    constellation: Constellation,
    symbols: ArrayLike,
    n0: ArrayLike,
    *,
    priors: ArrayLike | None = None,
    uniform: bool = False,
) -> Floats:
    """Return the LLRs of ``log_map`` with each sum replaced by its largest term.

    ``constellation``, ``symbols``, ``n0`` and ``priors`` mean the same as for ``log_map``.
    ``uniform`` ignores a shaped constellation's probabilities, as most demappers do.
    """
    return _demap(max_rule, constellation, symbols, n0, priors, uniform=uniform)


def simplified_max_log(constellation: Constellation, symbols: ArrayLike, n0: ArrayLike) -> Floats:
    """Return the LLRs of the conventional demapper for square QAM, PAM and BPSK.

    Each LLR is the signed distance to its bit's nearest boundary, from the chain of folds
    a → t − |a|, times 4Δ/N0. Δ is half the spacing of the points. Near a boundary that equals
    max-log, and further away it is smaller.

    ``constellation``, ``symbols`` and ``n0`` mean the same as for ``log_map``.
    """
    received = np.clip(_received(constellation, symbols), -_LARGEST_COORDINATE, _LARGEST_COORDINATE)
    pam = require_fold_chain(constellation)
    variances = pam.axis_n0(checked_noise(n0, len(received)))
    axes = received.sum(axis=1)[None] if pam.diagonal else received.T[: pam.axis_count]
    distances = [pam.distances(axis) for axis in axes]
    by_bit = [source.sign * distances[source.axis][:, source.level] for source in pam.sources]
    with np.errstate(over="ignore"):
        llrs = 4 * pam.half_spacing * np.stack(by_bit, axis=1) / variances[:, None]
    return np.clip(llrs, -_LARGEST_METRIC, _LARGEST_METRIC)


def require_fold_chain(constellation: Constellation) -> GrayPam:
    """Return the fold chain that simplified max-log needs, or say that there is none."""
    pam = as_gray_pam(constellation)
    if pam is None:
        raise InputError(
            "simplified-max-log is for unshaped square QAM, PAM and BPSK with Gray labels, and "
            f"{constellation.name} is none of those; use max-log"
        )
    return pam


def point_llrs(
    rule: Rule,
    points: Floats,
    symbols: Floats,
    n0: Floats | float,
    priors: Floats | None = None,
    log_priors: Floats | None = None,
) -> Floats:
    """Return the LLRs of real ``symbols`` for ``points`` of any dimension, without input checks.

    A point's row number is its label. ``priors`` are the a-priori LLRs of each symbol's bits, and
    ``log_priors`` are the log-probabilities of the points.
    """
    bit_count = len(points).bit_length() - 1
    half_signs = 0.5 - label_bits(bit_count)
    energies = (points**2).sum(axis=1, keepdims=True)
    variances = np.broadcast_to(n0, len(symbols))
    llrs = np.empty((len(symbols), bit_count))
    symbols_per_chunk = max(1, _METRICS_PER_CHUNK // len(points))
    # A matrix product is slow when each of its sums has only one term.
    correlate = np.multiply if points.shape[1] == 1 else np.matmul
    for start in range(0, len(symbols), symbols_per_chunk):
        rows = slice(start, start + symbols_per_chunk)
        coordinates = np.clip(
            symbols[rows].T.astype(np.float64), -_LARGEST_COORDINATE, _LARGEST_COORDINATE
        )
        # |y|² is common to all points, and leaving it out keeps far symbols accurate.
        metrics = correlate(2 * points, coordinates)
        metrics -= energies
        metrics -= metrics.max(axis=0)
        with np.errstate(over="ignore"):
            metrics /= variances[rows]
        np.maximum(metrics, -_LARGEST_METRIC, out=metrics)
        if priors is not None:
            metrics += half_signs @ priors[rows].T
        if log_priors is not None:
            metrics += log_priors[:, None]
        if priors is not None or log_priors is not None:
            metrics -= metrics.max(axis=0)
        llrs[rows] = rule(metrics).T
    return llrs


def log_sum_rule(metrics: Floats) -> Floats:
    """Apply log-MAP's ``Rule``, which sums the likelihoods of the points.

    Symbols whose sums underflow are done again in the log domain, which is slower.
    """
    sums = _reduce_by_bit(np.add, np.exp(np.maximum(metrics, _LOWEST_EXPONENT)))
    logs = np.log(sums)
    underflowed = (sums < _SMALLEST_EXACT_SUM).any(axis=(0, 1))
    if underflowed.any():
        logs[..., underflowed] = _reduce_by_bit(_log_add, metrics.compress(underflowed, axis=1))
    return logs[:, 0] - logs[:, 1]


def max_rule(metrics: Floats) -> Floats:
    """Apply max-log's ``Rule``, which keeps only the likeliest point for each value of a bit."""
    best = _reduce_by_bit(np.maximum, metrics)
    return best[:, 0] - best[:, 1]


def _log_add(first: Floats, second: Floats) -> Floats:
    """Return ln(exp(first) + exp(second)), several times as fast as ``np.logaddexp`` does."""
    larger = np.maximum(first, second)
    excess = np.minimum(first, second)
    excess -= larger
    np.exp(np.maximum(excess, _LOWEST_EXPONENT, out=excess), out=excess)
    excess += 1
    larger += np.log(excess, out=excess)
    return larger


def _reduce_by_bit(combine: Callable[[Floats, Floats], Floats], values: Floats) -> Floats:
    """Combine ``(points, n)`` values over the labels in which each bit is 0, and is 1.

    The result is ``(bits, 2, n)``. Each step reads off the leading bit and then merges the two
    halves of the labels, so the work halves from one bit to the next.
    """
    results = []
    while len(values) > 1:
        halves = by_value = values.reshape(2, len(values) // 2, -1)
        while (middle := by_value.shape[1] // 2) > 0:
            by_value = combine(by_value[:, :middle], by_value[:, middle:])
        results.append(by_value[:, 0])
        values = combine(halves[0], halves[1])
    return np.stack(results)


def _demap(
    rule: Rule,
    constellation: Constellation,
    symbols: ArrayLike,
    n0: ArrayLike,
    priors: ArrayLike | None,
    *,
    uniform: bool = False,
) -> Floats:
    """Check the user's arguments, and demap each independent factor of the constellation."""
    received = _received(constellation, symbols)
    shape = (len(received), constellation.bits_per_symbol)
    variances = checked_noise(n0, len(received))
    prior_llrs = None if priors is None else _checked_priors(priors, shape)
    llrs = np.empty(shape)
    probabilities = None if uniform else constellation.probabilities
    for factor in factors(constellation.points, probabilities=probabilities):
        log_priors = None if probabilities is None else factor.log_priors
        factor_priors = None if prior_llrs is None else prior_llrs[:, factor.bits]
        factor_symbols = received[:, factor.dims]
        llrs[:, factor.bits] = point_llrs(
            rule, factor.points, factor_symbols, variances, factor_priors, log_priors
        )
    return llrs


def _received(constellation: Constellation, symbols: ArrayLike) -> Floats:
    """Check the user's symbols, and return them as ``(n, dims)`` without π/2-BPSK's turn."""
    if not isinstance(constellation, Constellation):
        raise InputError(f"give a Constellation, such as load_constellation({constellation!r:.40})")
    received = real_coordinates(symbols, constellation.dims).astype(np.float64, copy=False)
    return turned(received, back=True) if constellation.quarter_turn else received


def checked_noise(n0: ArrayLike, count: int) -> Floats:
    """Return ``n0`` as ``(count,)`` positive variances. Infinity marks an erasure."""
    variances = numeric_array(n0, "n0")
    if variances.dtype.kind == "c" or (variances.size != 1 and variances.shape != (count,)):
        raise InputError(
            f"n0 must be one real value or one for each of the {count:,} symbols, "
            f"not {variances.dtype} {variances.shape}"
        )
    variances = variances.reshape(-1).astype(np.float64)
    if not (variances > 0).all():
        raise InputError(f"n0 must be above 0, not {variances[np.argmin(variances > 0)]}")
    return np.broadcast_to(variances, count)


def _checked_priors(priors: ArrayLike, shape: tuple[int, int]) -> Floats:
    llrs = numeric_array(priors, "priors")
    if llrs.dtype.kind == "c" or llrs.shape not in (shape, shape[1:]):
        raise InputError(f"priors must be real {shape[1:]} or {shape}, not {llrs.shape}")
    if not np.isfinite(llrs).all():
        raise InputError("priors must be finite LLRs")
    return np.broadcast_to(llrs.astype(np.float64), shape)

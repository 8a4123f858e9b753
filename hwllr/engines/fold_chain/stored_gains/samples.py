"""The received values on which a stored-gain chain is fitted and judged.

A *row* is one mode at one SNR and channel power. The gain follows 1/N0 in steps, and is furthest
off at their edges, so there is a row on both sides of every edge. Those two share their samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.constants import golden
from scipy.special import expit

from hwllr.datapath.builder import Builder
from hwllr.datapath.evaluate import Evaluator
from hwllr.design.side_inputs import CHANNEL_POWER, CHANNEL_POWER_SPAN_DB, MODE
from hwllr.engines.fold_chain.budget_points import budget_points, gray_pams, spacing_in_deviations
from hwllr.engines.fold_chain.stored_gains.noise_logic import noise_logs
from hwllr.engines.fold_chain.stored_gains.plan import Plan
from hwllr.problem.problem import Problem
from hwllr.reference.demappers import log_sum_rule, noise_variance, point_llrs
from hwllr.reference.metrics import cross_entropy
from hwllr.support.arrays import Bools, Floats, Ints
from hwllr.support.cluster import OWN_PROCESS, Pool

# Each row has this many samples, or more if the densest axis has very many points.
_LEAST_SAMPLES = 320
_SAMPLES_PER_POINT = 10
# Beyond this many deviations of noise past the outermost point, no symbol counts.
_REACH_DEVIATIONS = 4.5
_TAIL_POWER = 6
_FEW_MODES = 3
_EDGE_RESOLUTION_DB = 0.01
# With the points this many deviations from their boundaries, max-log is as good as exact. Only
# every so many rows is then kept.
_MAX_LOG_DEVIATIONS = 2.4
_SATURATED_STRIDE = 13
# Where two neighbouring budgets differ by more than this factor, their kind changes between them.
_BUDGET_JUMP = 1.25
# The input's rounding is worst at the lowest power, and its range is tightest at the highest.
_CHANNEL_POWERS_DB = (-CHANNEL_POWER_SPAN_DB, 0.9, CHANNEL_POWER_SPAN_DB)


class _Row(NamedTuple):
    """``n0`` is the noise on the equalised symbol, and ``allowed`` the nats that it may lose.

    The core is told ``given_n0``, which is a little to one side of ``n0`` at an edge.
    """

    mode: int
    n0: float
    given_n0: float
    channel_power: float
    allowed: float
    is_saturated: bool
    is_beyond: bool


@dataclass(frozen=True, eq=False)
class Samples:
    """The arrays have one entry for each row, and the modes with most levels come first.

    Attributes:
        modes: The mode's index.
        snrs_db: The SNR of the equalised symbol.
        given_snrs_db: The SNR that the core is told, which is on the row's side of an edge.
        allowed: The nats that a symbol may lose.
        channel_powers: The factor between the equalised symbol and the input.
        deviations: The standard deviation of the noise along an axis, after equalising.
        max_log_gains: Max-log's LLR for a distance of one input code.
        is_saturated: Whether max-log is exact, so that nothing need be fitted.
        is_beyond: Whether the SNR is outside the mode's range.
        draws: The row's place in ``sizes``, ``weights`` and ``posteriors``, which rows may share.
        port_codes: The codes of the problem's ports, with I and Q at zero.
        sizes: ``(draws, samples)`` input codes, none of them negative.
        weights: Each sample's probability, divided by the nats that its row may lose.
        posteriors: For each level, the probability that each sample's distance should be positive.
            Only the first draws, whose modes have that level, are there.
        entropies: For each level, the weighted cross-entropy of the exact LLRs in each of its rows.
    """

    modes: Ints
    snrs_db: Floats
    given_snrs_db: Floats
    allowed: Floats
    channel_powers: Floats
    deviations: Floats
    max_log_gains: Floats
    is_saturated: Bools
    is_beyond: Bools
    draws: Ints
    port_codes: Ints
    sizes: Ints
    weights: Floats
    posteriors: list[Floats]
    entropies: list[Floats]

    def row_count(self, level: int) -> int:
        """Return how many of the first rows have this level."""
        return len(self.entropies[level])

    def snrs_by_loss(self, fractions: Floats) -> dict[int, tuple[float, ...]]:
        """Return the SNRs of each mode's rows, from that with the largest of ``fractions`` down."""
        order = np.argsort(-fractions, kind="stable")
        modes, snrs_db = self.modes[order], self.given_snrs_db[order]
        return {int(mode): tuple(snrs_db[modes == mode].tolist()) for mode in np.unique(modes)}

    def sum_over_levels(self, by_level: Sequence[Floats]) -> Floats:
        """Add up a value of each level, for each row. The later rows lack the inner levels."""
        total = np.zeros(len(self.modes))
        for values in by_level:
            total[: len(values)] += values
        return total


def draw_samples(problem: Problem, finest: Plan, pool: Pool) -> Samples:
    """Take closely spaced values along an axis in each row, and weigh them by their density."""
    pams, port = gray_pams(problem), problem.input_format
    rng = np.random.default_rng(problem.request.seed)
    order = sorted(range(len(pams)), key=lambda mode: -pams[mode].levels)
    # A few modes take less time than starting the workers does.
    workers = pool if len(order) > _FEW_MODES else OWN_PROCESS
    rows_by_mode = dict(workers.run(partial(_rows, problem, finest), order))
    rows = [row for mode in order for row in rows_by_mode[mode]]
    channels = [(row.mode, row.n0, row.channel_power) for row in rows]
    is_twin = np.array([False, *(channel == before for before, channel in pairwise(channels))])
    modes, n0, given_n0, powers, allowed, saturated, beyond = map(np.array, zip(*rows, strict=True))
    count = max(_LEAST_SAMPLES, _SAMPLES_PER_POINT << pams[order[0]].levels)
    sizes, weights, deviations, gains = [], [], [], []
    llrs: list[list[Floats]] = [[] for _ in range(pams[order[0]].levels)]
    for mode in order:
        pam, in_mode = pams[mode], (modes == mode) & ~is_twin
        axis_n0 = pam.axis_n0(n0[in_mode])[:, None]
        deviation, power = np.sqrt(axis_n0 / 2), powers[in_mode, None]
        # Even steps could keep pace with those of the input's low bits, and always see them alike.
        jitter = (rng.random((len(axis_n0), 1)) + golden * np.arange(count)) % 1
        places = (np.arange(count) + jitter) / count
        # Samples lie evenly among the points, and ever further apart in the noise beyond them.
        inner, tail = pam.points.max() + 2 * deviation, (_REACH_DEVIATIONS - 2) * deviation
        x = inner * places + tail * places**_TAIL_POWER
        spacing = inner + tail * _TAIL_POWER * places ** (_TAIL_POWER - 1)
        density = sum(np.exp(-((x - point) ** 2) / axis_n0) for point in pam.points[:, 0]) + 1e-30
        density *= spacing
        stakes = pam.axis_count / allowed[in_mode, None] / density.sum(axis=1, keepdims=True)
        weights.append(density * stakes)
        sizes.append(np.rint(x * power * port.scale).clip(max=port.high << pam.diagonal))
        deviations.append(deviation[:, 0])
        gains.append((4 * pam.half_spacing / axis_n0 / power * port.step)[:, 0])
        each_n0 = np.repeat(axis_n0, count)
        exact = point_llrs(log_sum_rule, pam.points, x.reshape(-1, 1), each_n0)
        for level in range(pam.levels):
            llrs[level].append(exact[:, level].reshape(x.shape))
    drawn = np.cumsum(~is_twin) - 1
    all_weights, exact_llrs = np.vstack(weights), [np.vstack(of_level) for of_level in llrs]
    entropies = [
        (all_weights[: len(exact)] * cross_entropy(exact, expit(exact))).sum(axis=1)
        for exact in exact_llrs
    ]
    return Samples(
        modes=modes,
        snrs_db=-10 * np.log10(n0),
        given_snrs_db=-10 * np.log10(given_n0),
        allowed=allowed,
        channel_powers=powers,
        deviations=np.concatenate(deviations)[drawn],
        max_log_gains=np.concatenate(gains)[drawn],
        is_saturated=saturated,
        is_beyond=beyond,
        draws=drawn,
        port_codes=_port_codes(problem, modes, given_n0, powers),
        sizes=np.vstack(sizes).astype(np.int32),
        weights=all_weights,
        posteriors=[expit(exact) for exact in exact_llrs],
        entropies=[by_draw[drawn[drawn < len(by_draw)]] for by_draw in entropies],
    )


def _rows(problem: Problem, finest: Plan, mode: int) -> list[_Row]:
    pam, rows = gray_pams(problem)[mode], []
    points = sorted(budget_points(problem, mode, pam), key=lambda point: -point.n0)
    known_snrs = np.array([-10 * np.log10(point.n0) for point in points])
    known_budgets = np.array([point.allowed for point in points])
    low, high = problem.modes[mode].budget.snr_db
    for power_db in _CHANNEL_POWERS_DB if problem.interface.matched_filter else (0,):
        edges = _step_edges(problem, finest, (known_snrs[0], known_snrs[-1]), power_db)
        for number, sides_db in enumerate([(low,), (high,), *edges]):
            snr_db = fmean(sides_db)
            saturated = spacing_in_deviations(pam, snr_db) > _MAX_LOG_DEVIATIONS
            if saturated and number > 1 and number % _SATURATED_STRIDE:
                continue
            is_beyond = not low <= snr_db <= high
            allowed = _budget_at(snr_db, known_snrs, known_budgets, may_jump=not is_beyond)
            n0, power = noise_variance(snr_db), 10 ** (power_db / 10)
            rows += [
                _Row(mode, n0, noise_variance(side_db), power, allowed, saturated, is_beyond)
                for side_db in sides_db
            ]
    return rows


def _budget_at(snr_db: float, snrs: Floats, budgets: Floats, *, may_jump: bool) -> float:
    """Interpolate the budget. Where its kind changes between two points, either may apply."""
    below, above = np.searchsorted(snrs, [snr_db - 1e-9, snr_db + 1e-9])
    near = budgets[max(below - (below == above), 0) : above + (below == above)]
    if may_jump and near.max() > _BUDGET_JUMP * near.min():
        return float(near.min())
    return float(np.interp(snr_db, snrs, budgets))


def _step_edges(
    problem: Problem, finest: Plan, span_db: tuple[float, float], power_db: float
) -> list[tuple[float, ...]]:
    """Return the SNRs just below and just above each step of the noise's logarithm.

    The steps of any coarser plan are among those of the ``finest``.
    """
    snrs = np.arange(*span_db, _EDGE_RESOLUTION_DB)
    powers = np.full(len(snrs), 10 ** (power_db / 10))
    codes = _port_codes(problem, np.zeros(len(snrs), np.int64), 10 ** (-snrs / 10), powers)
    builder = Builder(problem.ports)
    logs = noise_logs(builder, problem.interface, finest)
    steps = np.flatnonzero(np.diff(Evaluator(builder.finish([logs.inverse_n0]))(codes)[:, 0]))
    return [tuple(snrs[step : step + 2].tolist()) for step in steps]


def _port_codes(problem: Problem, modes: Ints, n0: Floats, powers: Floats) -> Ints:
    """Return the ports' codes for symbols that have the noise ``n0`` once they are equalised."""
    interface = problem.interface
    columns = {
        MODE: modes,
        interface.noise_field.name: interface.noise_field.codes(n0 * powers, len(n0)),
    }
    for field in interface.side_fields:
        if field.name == CHANNEL_POWER:
            columns[CHANNEL_POWER] = field.codes(powers, len(n0))
    return np.column_stack([columns.get(name, 0 * modes) for name in problem.ports])

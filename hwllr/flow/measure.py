"""Measuring a finished datapath on symbols that no training or search has seen."""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil, isnan

import numpy as np

from hwllr.constellation.points import Constellation
from hwllr.datapath.ranges import code_count, every_code
from hwllr.design.fixed_point import Format
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.quality import Beyond, Quality
from hwllr.design.request import Request
from hwllr.design.side_inputs import BEYOND_RANGE_DB
from hwllr.problem.snr_points import max_log_gap
from hwllr.reference.demappers import log_map, max_log, noise_variance
from hwllr.reference.metrics import (
    GMI_RESOLUTION_PER_BIT,
    Loss,
    Trial,
    affordable_symbols,
    confidently_wrong,
)
from hwllr.reference.sweep import Demap, swept_losses
from hwllr.support import progress

# These leave a sampling error of about 1% of the budget.
_SYMBOLS_AT_ONE_SNR = 1 << 18
# Every code of two 10-bit inputs.
_MOST_CODES = 1 << 20
# For ranges, mode tables and retraining. They leave a sampling error under 2% of the budget.
_FEWER_SYMBOLS = 1 << 15
# Beyond its SNRs, a miss is only a warning.
SYMBOLS_BEYOND = 1 << 13
# Six to an octave of 1/N0, whose top bits are all that an engine switches on.
_SNR_STEP_DB = 0.5
# Steps of the golden ratio fall on no regular grid, on which an engine could happen to be exact.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_JITTER = 0.4
# Log-MAP's curve reaches this far below a range, for the losses at its low end.
_ANCHORS_DB = (-1.5, -0.5)
# One more than engines train on, so that most of these SNRs are new to them.
_STEPS_BEYOND = 4
# GMI rises fastest just above the working point, so the steps may grow.
_ABOVE_DB = (0.5, 1.5, 3, 5, 7.5, 10)

_TrialAt = Callable[..., Trial]
"""An SNR and a ``count`` of symbols, to a trial."""


def assess(
    demap: ModeDemapper,
    constellation: Constellation,
    request: Request,
    attempt: int = 0,
    *,
    quick: bool = False,
) -> Quality:
    """Training draws from even seeds and this from odd ones, anew for each ``attempt``."""
    in_table, port = demap.interface.mode_table, demap.interface.input_format
    snr_db = request.snr_db
    count = codes = _FEWER_SYMBOLS
    if not (quick or in_table):
        codes = affordable_symbols(constellation, _MOST_CODES)
        if not request.noise_input:
            count = affordable_symbols(constellation, _SYMBOLS_AT_ONE_SNR)
    seed, may_fade = 2 * (request.seed + attempt) + 1, in_table and request.noise_input
    trial_at = partial(Trial, constellation, count=count, seed=seed, may_fade=may_fade)
    demappers: list[Demap] = [demap, partial(max_log, constellation)]
    if constellation.probabilities is not None:
        demappers.append(partial(max_log, constellation, uniform=True))
    if request.noise_input:
        columns = _range_losses(trial_at, demappers, snr_db)
        beyond = _beyond_range(trial_at, demap, request)
    else:
        trial = trial_at(snr_db[0])
        columns = [(trial.loss(each(trial.symbols, trial.n0)),) for each in demappers]
        beyond = _above(trial_at, demap, snr_db[0]) if in_table else ()
    losses, rival_losses, *uniform_losses = columns
    return Quality(
        losses=losses,
        max_log_losses=rival_losses,
        uniform_max_log_losses=uniform_losses[0] if uniform_losses else (),
        symbols=count,
        confidently_wrong=wrong_share(
            demap, constellation, port=port, snr_db=snr_db, count=codes, seed=1
        ),
        meets_budget=all(loss.budget_used(request.max_loss_db) <= 1 for loss in losses),
        beyond=beyond,
    )


def measured_snrs(low: float, high: float) -> list[float]:
    """Both ends of a range, and closely spaced SNRs between them."""
    steps = ceil((high - low) / _SNR_STEP_DB)
    inner = np.arange(1, steps)
    places = (inner + _JITTER * (inner * _GOLDEN_RATIO % 1 - 0.5)) / steps
    return [low, *(low + (high - low) * places).round(3).tolist(), high]


def _range_losses(
    trial_at: _TrialAt, demappers: Sequence[Demap], snr_db: tuple[float, float]
) -> list[tuple[Loss, ...]]:
    snrs = [*(snr_db[0] + each for each in _ANCHORS_DB), *measured_snrs(*snr_db)]
    columns = swept_losses(map(trial_at, progress.track(snrs, "measuring the loss")), demappers)

    def completed(loss: Loss, demap: Demap) -> Loss:
        if not isnan(loss.loss_db):
            return loss
        trial = trial_at(loss.snr_db)
        return trial.loss(demap(trial.symbols, trial.n0))

    return [
        tuple(completed(loss, demap) for loss in column[len(_ANCHORS_DB) :])
        for column, demap in zip(columns, demappers, strict=True)
    ]


def _beyond_range(trial_at: _TrialAt, demap: ModeDemapper, request: Request) -> tuple[Beyond, ...]:
    """Beyond each end, the core should fall short of max-log by no more than the budget."""
    low, high = request.snr_db
    distances = np.arange(1, _STEPS_BEYOND + 1) * BEYOND_RANGE_DB / _STEPS_BEYOND
    found = []
    for snr_db in [*(low - distances[::-1]).tolist(), *(high + distances).tolist()]:
        trial = trial_at(snr_db, count=SYMBOLS_BEYOND)
        rival = trial.log_map_gmi - max_log_gap(trial, demap.interface)
        least = rival - trial.allowed_gap(request.max_loss_db)
        found.append(Beyond(snr_db, trial.gmi(demap(trial.symbols, trial.n0)), least))
    return tuple(found)


def _above(trial_at: _TrialAt, demap: Demap, snr_db: float) -> tuple[Beyond, ...]:
    """Above its one SNR, a mode's GMI should stay at least what it is there."""
    trials = [trial_at(snr_db + each, count=SYMBOLS_BEYOND) for each in (0, *_ABOVE_DB)]
    first, *gmis = (trial.gmi(demap(trial.symbols, trial.n0)) for trial in trials)
    least = first - GMI_RESOLUTION_PER_BIT * trials[0].constellation.bits_per_symbol
    return tuple(Beyond(t.snr_db, gmi, least) for t, gmi in zip(trials[1:], gmis, strict=True))


def wrong_share(
    demap: Demap,
    constellation: Constellation,
    *,
    port: Format,
    snr_db: tuple[float, float],
    count: int,
    seed: int,
) -> float:
    """The share of codes that are confidently wrong; in a range, at the worst of three SNRs.

    Every code is tried if there are at most ``count``, and otherwise a sample of that size.
    """
    ranges = [(port.low, port.high)] * constellation.dims
    if code_count(ranges) <= count:
        codes = next(every_code(ranges, count))
    else:
        rng = np.random.default_rng(seed)
        codes = rng.integers(port.low, port.high + 1, (count, constellation.dims))
    symbols = codes * port.step
    return max(
        float(confidently_wrong(demap(symbols, n0), log_map(constellation, symbols, n0)).mean())
        for n0 in map(noise_variance, np.unique(np.linspace(*snr_db, 3)))
    )

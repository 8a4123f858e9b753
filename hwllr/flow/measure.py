"""A finished datapath is measured on symbols that no training or search has seen."""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil, isnan

import numpy as np

from hwllr.constellation.gray_pam import as_gray_pam
from hwllr.constellation.points import Constellation
from hwllr.datapath.ranges import code_count, every_code
from hwllr.design.budget import Budget
from hwllr.design.fixed_point import Format
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.quality import Beyond, FadingLosses, Quality
from hwllr.reference.demappers import log_map, max_log, noise_variance, simplified_max_log
from hwllr.reference.fading import working_trial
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
"""A function of this type makes a trial from an SNR and a ``count`` of symbols."""


def assess(
    demap: ModeDemapper,
    constellation: Constellation,
    budget: Budget,
    seed: int,
    *,
    quick: bool = False,
    hard_snrs_db: Sequence[float] = (),
) -> Quality:
    """Measure one mode against its budget; with ``quick``, on fewer symbols.

    Training draws its symbols from even seeds, so ``seed`` is turned into an odd one.
    ``hard_snrs_db`` are as for ``measured_snrs``.
    """
    port, snr_db = demap.interface.input_format, budget.snr_db
    count = codes = _FEWER_SYMBOLS
    if not quick:
        codes = affordable_symbols(constellation, _MOST_CODES)
        if not budget.is_range:
            count = affordable_symbols(constellation, _SYMBOLS_AT_ONE_SNR)
    trial_at = partial(budget.trial, constellation, count=count, seed=2 * seed + 1)
    demappers: list[Demap] = [demap, partial(max_log, constellation)]
    if constellation.probabilities is not None:
        demappers.append(partial(max_log, constellation, uniform=True))
    if budget.is_range:
        columns = _range_losses(trial_at, demappers, measured_snrs(*snr_db, hard_snrs_db))
        beyond = _beyond_range(trial_at, demap, budget)
    else:
        trial = trial_at(snr_db[0])
        columns = [(trial.loss(rule(trial.symbols, trial.n0)),) for rule in demappers]
        beyond = _above(trial_at, demap, snr_db[0]) if budget.holds_above else ()
    losses, rival_losses, *uniform_losses = columns
    return Quality(
        losses=losses,
        max_log_losses=rival_losses,
        uniform_max_log_losses=uniform_losses[0] if uniform_losses else (),
        symbols=count,
        confidently_wrong=wrong_share(
            demap, constellation, port=port, snr_db=snr_db, count=codes, seed=1
        ),
        meets_budget=all(budget.used_by(loss) <= 1 for loss in losses),
        beyond=beyond,
        max_gap_per_bit=budget.max_gap_per_bit,
        fading=fading_losses(demap, constellation, snr_db, seed) if budget.is_range else None,
    )


def fading_losses(
    demap: ModeDemapper, constellation: Constellation, snr_db: tuple[float, float], seed: int
) -> FadingLosses:
    """Measure a mode for the SNR range ``snr_db`` on fading, beside its rivals."""
    trial = working_trial(constellation, snr_db, 2 * seed + 1)
    symbols, noise = trial.symbols, trial.noise
    conventional = None
    if as_gray_pam(constellation):
        conventional = trial.loss(simplified_max_log(constellation, symbols, noise))
    return FadingLosses(
        core=trial.loss(demap(symbols, noise)),
        max_log=trial.loss(max_log(constellation, symbols, noise)),
        conventional=conventional,
        symbols=len(symbols),
    )


def measured_snrs(low: float, high: float, hard_snrs_db: Sequence[float] = ()) -> list[float]:
    """Return both ends of a range, and closely spaced SNRs between them.

    An engine may know at which SNRs its loss peaks, and give them from the worst down. Each step
    then takes the worst of those that it holds, so that no narrow peak goes unreported.
    """
    steps = ceil((high - low) / _SNR_STEP_DB)
    inner = np.arange(1, steps)
    places = (inner + _JITTER * (inner * _GOLDEN_RATIO % 1 - 0.5)) / steps
    snrs = low + (high - low) * places
    for snr_db in reversed(hard_snrs_db):
        if 0 < (step := round(steps * (snr_db - low) / (high - low))) < steps:
            snrs[step - 1] = snr_db
    return [low, *snrs.round(3).tolist(), high]


def _range_losses(
    trial_at: _TrialAt, demappers: Sequence[Demap], snrs_db: Sequence[float]
) -> list[tuple[Loss, ...]]:
    snrs = [*(snrs_db[0] + offset for offset in _ANCHORS_DB), *snrs_db]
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


def _beyond_range(trial_at: _TrialAt, demap: ModeDemapper, budget: Budget) -> tuple[Beyond, ...]:
    """Measure past each end of a range, where the least is max-log's GMI less the budget."""
    found = []
    for snr_db in sorted(budget.snrs_beyond(_STEPS_BEYOND)):
        trial = trial_at(snr_db, count=SYMBOLS_BEYOND)
        max_log_gmi = trial.log_map_gmi - budget.extra_gap_beyond(trial, demap.interface)
        least = max_log_gmi - budget.allowed_gap(trial)
        found.append(Beyond(snr_db, trial.gmi(demap(trial.symbols, trial.n0)), least))
    return tuple(found)


def _above(trial_at: _TrialAt, demap: Demap, snr_db: float) -> tuple[Beyond, ...]:
    """Measure above a mode's one SNR, where the least is the GMI that it has at that SNR."""
    trials = [trial_at(snr_db + rise_db, count=SYMBOLS_BEYOND) for rise_db in (0, *_ABOVE_DB)]
    first, *gmis = (trial.gmi(demap(trial.symbols, trial.n0)) for trial in trials)
    least = first - GMI_RESOLUTION_PER_BIT * trials[0].constellation.bits_per_symbol
    higher = zip(trials[1:], gmis, strict=True)
    return tuple(Beyond(trial.snr_db, gmi, least) for trial, gmi in higher)


def wrong_share(
    demap: ModeDemapper,
    constellation: Constellation,
    *,
    port: Format,
    snr_db: tuple[float, float],
    count: int,
    seed: int,
) -> float:
    """Return the share of codes that are confidently wrong, at the worst of up to three SNRs.

    Every code is tried if there are at most ``count``, and otherwise a sample of that size.
    """
    ranges = [(port.low, port.high)] * constellation.dims
    if code_count(ranges) <= count:
        codes = next(every_code(ranges, count))
    else:
        rng = np.random.default_rng(seed)
        codes = rng.integers(port.low, port.high + 1, (count, constellation.dims))
    symbols = codes * port.step
    # Behind a matched filter, only this power leaves the codes as they are.
    on_codes = partial(demap, channel_power=1.0)
    return max(
        float(confidently_wrong(on_codes(symbols, n0), log_map(constellation, symbols, n0)).mean())
        for n0 in map(noise_variance, np.unique(np.linspace(*snr_db, 3)))
    )

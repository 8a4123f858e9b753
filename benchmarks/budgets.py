"""This benchmark measures how budgets trade: area against loss, narrow LLRs, and wide ones.

Run it as ``python -m benchmarks.budgets [CASE ...]``.
"""

import re
from itertools import accumulate
from typing import Any

import hwllr
from benchmarks.common import OUTPUT, chosen_cases, run, table, verdict
from hwllr.reporting.facts import core_area

BUDGETS_DB = (0.05, 0.1, 0.2, 0.5, 1.0)
# Another seed moves a search's area by about a tenth.
SEARCH_NOISE = 1.1
SWEEPS: dict[str, dict[str, Any]] = {
    "256qam at 14 dB, table": {"constellation": "256qam", "snr_db": 14, "engine": "table"},
    "16qam at 12 dB, max-log": {"constellation": "16qam", "snr_db": 12, "engine": "max-log"},
    "8psk at 7 dB, llrnet": {"constellation": "8psk", "snr_db": 7, "effort": 0.25},
    "dvb-s2 modes 4 and 18, grid": {"constellation": "dvb-s2", "modes": [4, 18], "engine": "grid"},
    "nr mode 2, table": {"constellation": "nr", "modes": [2], "engine": "table"},
    "nr, table": {"constellation": "nr", "engine": "table"},
}


def area_or_none(budget_db: float, arguments: dict[str, Any]) -> int | None:
    try:
        return core_area(hwllr.build(**arguments, max_loss_db=budget_db, workers=1).design)
    except hwllr.BudgetError:
        return None


def looser() -> None:
    rows = []
    for name, arguments in SWEEPS.items():
        areas = [area_or_none(budget_db, arguments) for budget_db in BUDGETS_DB]
        sizes = [float("inf") if area is None else area for area in areas]
        pairs = zip(sizes[1:], accumulate(sizes, min), strict=False)
        met = all(size <= SEARCH_NOISE * least_so_far for size, least_so_far in pairs)
        rows.append([name, *("refused" if a is None else f"{a:,}" for a in areas), verdict(met)])
    headers = ["core", *(f"{budget_db:g} dB" for budget_db in BUDGETS_DB), "no larger"]
    table("Area by budget, by hwllr's estimate before synthesis", headers, rows)


def narrow_row(standard: str, llr_bits: int) -> list[object]:
    """Build at the budget that the refusal of the default one offers."""
    arguments: dict[str, Any] = {"engine": "table", "llr_bits": llr_bits, "workers": 1}
    try:
        core, budget_db = hwllr.build(standard, **arguments), 0.05
    except hwllr.BudgetError as refusal:
        if not (offer := re.search(r"builds?: --max-loss ([\d.]+)", str(refusal))):
            return [standard, llr_bits, "", "none", "", "", "", "", verdict(False)]
        budget_db = float(offer[1])
        core = hwllr.build(standard, max_loss_db=budget_db, **arguments)
    qualities = [mode.quality for mode in core.design.modes]
    gap = max(loss.gap_per_bit for mode in qualities for loss in mode.losses if not loss.in_db)
    fading_db = max(mode.fading.core.loss_db for mode in qualities if mode.fading)
    figures = f"{core.loss_db:.2f}", f"{gap:.4f}", f"{fading_db:.2f}", f"{core_area(core.design):,}"
    step = f"{core.interface.llr_format.step:g}"
    return [standard, llr_bits, step, f"{budget_db:g}", *figures, verdict(core.meets_budget)]


def narrow() -> None:
    rows = [narrow_row(standard, bits) for standard in ("nr", "wifi") for bits in (5, 4, 3)]
    losses = ["worst loss, dB", "worst GMI gap", "worst fading loss, dB"]
    headers = ["core", "LLR bits", "step", "budget, dB", *losses, "estimated area", "builds"]
    table("Narrow LLRs, at the budget that a refusal offers", headers, rows)


def wide() -> None:
    rows = []
    for llr_bits in (6, 12, 16):
        options = "--snr", "0:3", "--engine", "table", "--llr-bits", llr_bits, "--no-verify"
        outcome = run("build", "qpsk", *options, "-o", OUTPUT / f"qpsk_{llr_bits}_bits")
        cost = f"{outcome.cpu_seconds:.1f}", f"{outcome.peak_mb:.0f}"
        rows.append([llr_bits, *cost, verdict(outcome.status == 0)])
    headers = ["LLR bits", "CPU seconds", "peak MB", "builds"]
    table("qpsk --snr 0:3 --engine table --no-verify", headers, rows)


CASES = {"looser": looser, "narrow": narrow, "wide": wide}


def main() -> None:
    for case in chosen_cases(CASES, __doc__):
        CASES[case]()


if __name__ == "__main__":
    main()

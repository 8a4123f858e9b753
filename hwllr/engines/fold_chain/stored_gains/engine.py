"""The stored-gain engine: fit the thresholds, choose a plan to start from, and search from it."""

from dataclasses import replace

from hwllr.engines.fold_chain.stored_gains.fit import ChainFitter
from hwllr.engines.fold_chain.stored_gains.plan import Plan
from hwllr.engines.fold_chain.stored_gains.plan_bounds import CURVE_SHIFTS, finest_plan
from hwllr.engines.fold_chain.stored_gains.search import Search, worst_weighted_mean
from hwllr.engines.solution import Solution
from hwllr.problem.problem import Problem
from hwllr.problem.sampled_mode import AIM
from hwllr.support import progress
from hwllr.support.cluster import Pool
from hwllr.support.words import counted

# The loss is integrated and not sampled, so a chain that can only just meet the budget may use more
# of it than other engines aim at.
_LAST_RESORT = 0.98 / AIM


def solve(problem: Problem, pool: Pool) -> Solution:
    progress.note("fitting the gains and thresholds")
    finest = finest_plan(problem)
    fitter = ChainFitter(problem, finest, pool)
    search = Search(problem, fitter, _best_start(problem, fitter, finest))
    chain = search.smallest()
    used = search.budget_fraction(chain)
    moved = sum(level.move_band_bits is not None for level in chain.plan.levels[1:])
    return Solution(
        "table",
        f"each axis alone, folded in a chain of {counted(len(chain.plan.levels), 'level')}, with "
        f"stored gains{' and thresholds' if moved else ''}",
        chain.datapath,
        budget_fraction=max(min(used, 1), used / _LAST_RESORT),
        hard_snrs_db=fitter.samples.snrs_by_loss(chain.fractions),
    )


def _best_start(problem: Problem, fitter: ChainFitter, plan: Plan) -> Plan:
    """Give each inner level the curve that suits the worst rows, and go finer if they need it."""

    def loss(option: Plan) -> float:
        return worst_weighted_mean(fitter.fit(option).fractions)

    for level in range(1, len(plan.levels)):
        options = [replace(plan.levels[level], curve_shift=shift) for shift in CURVE_SHIFTS]
        plan = min((plan.with_level(level, option) for option in options), key=loss)
    if fitter.fit(plan).fractions.max() <= 1:
        return plan
    finer = finest_plan(problem, extra_bits=1)
    for level, widths in enumerate(plan.levels):
        finer = finer.with_level(
            level, replace(finer.levels[level], curve_shift=widths.curve_shift)
        )
    return min(plan, finer, key=loss)

"""The search for the smallest stored-gain chain within the budget.

It starts from a plan that is finer than the budget needs. Then it keeps taking the saving that
gives most area for its loss, until no other fits the budget.
"""

import heapq

import numpy as np

from hwllr.engines.fold_chain.stored_gains.fading import fading_weights
from hwllr.engines.fold_chain.stored_gains.fit import ChainFitter, FittedChain
from hwllr.engines.fold_chain.stored_gains.plan import Plan, Saving, savings
from hwllr.engines.fold_chain.stored_gains.plan_bounds import plan_limits
from hwllr.problem.problem import Problem
from hwllr.problem.sampled_mode import AIM
from hwllr.support.arrays import Floats

# A row may use this much of the budget. The rest is for the error of integrating its loss, whose
# deviation is about 1%. The rows' fractions count from the usual aim.
_CEILING = 0.95 / AIM
# Savings are ranked by a mean of the rows' losses with this exponent, which the worst rows rule.
_NORM = 12
_ROWS_PER_FADING_LOSS = 16
# Where narrow LLRs take most of the fading loss's bound, it rises to this many times their loss.
_FADING_SLACK = 1.3
# This much loss is noise.
_LEAST_LOSS = 1e-4
_MOST_STEPS_AT_ONCE = 6


class Search:
    """The search holds the rows inside the range, those beyond it and the fading loss to 1 each.

    Where even the finest plan misses one of those three, it may get no worse.
    """

    def __init__(self, problem: Problem, fitter: ChainFitter, finest: Plan) -> None:
        self._fitter, self._limits, self._chain = fitter, plan_limits(problem), fitter.fit(finest)
        self._is_beyond = fitter.samples.is_beyond
        self._ceilings = np.where(
            self._is_beyond,
            max(1, self._chain.fractions.max()),
            max(_CEILING, self.budget_fraction(self._chain)),
        )
        self._fading = fading_weights(problem, fitter.samples)
        self._fading /= max(1, _FADING_SLACK * (self._fading @ self._chain.fractions).max())

    def budget_fraction(self, chain: FittedChain) -> float:
        return float(chain.fractions[~self._is_beyond].max())

    def smallest(self) -> FittedChain:
        """Take savings in the order of their worth.

        A saving's worth changes little when another is taken, so only the best is judged again.
        """
        all_savings = list(savings(len(self._chain.plan.levels)))
        has_saved = True
        while has_saved:
            has_saved = False
            queue = [(-np.inf, number) for number in range(len(all_savings))]
            while queue:
                number = heapq.heappop(queue)[1]
                judged = self._judged(all_savings[number])
                if judged is None:
                    continue
                worth, chain = judged
                if not queue or -worth <= queue[0][0]:
                    self._chain, has_saved = chain, True
                heapq.heappush(queue, (-worth, number))
        return self._chain

    def _judged(self, saving: Saving) -> tuple[float, FittedChain] | None:
        """Return the area saved for each unit of loss, and the chain; or None if it is no good."""
        plan = self._chain.plan
        # A bit less may save nothing, or even cost a clamp, where two bits less save a mux.
        for _ in range(_MOST_STEPS_AT_ONCE):
            coarser = saving.applied_to(plan, self._limits)
            if coarser is None:
                return None
            plan, chain = coarser, self._fitter.fit(coarser)
            if self._shares(chain).max() > 1:
                return None
            if chain.area < self._chain.area:
                before, after = (self._shares(option) for option in (self._chain, chain))
                lost = worst_weighted_mean(after) - worst_weighted_mean(before)
                return (self._chain.area - chain.area) / max(lost, _LEAST_LOSS), chain
        return None

    def _shares(self, chain: FittedChain) -> Floats:
        """Return how near the chain is to each limit. A fading loss weighs as much as many rows."""
        fading = np.repeat(self._fading @ chain.fractions, _ROWS_PER_FADING_LOSS)
        return np.concatenate([chain.fractions / self._ceilings, fading])


def worst_weighted_mean(fractions: Floats) -> float:
    """Return a mean that is near the largest of the ``fractions``, but feels the others too."""
    return float(np.mean(fractions**_NORM) ** (1 / _NORM))

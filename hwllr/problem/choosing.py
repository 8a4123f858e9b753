"""Choosing among kernels, and among the ways to make each of a kernel's outputs."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

import numpy as np

from hwllr.problem.kernel_spec import KernelSpec
from hwllr.support.arrays import Floats, Ints

# Where nothing meets the budget, losses this near to the least count as equal.
_NEAR_THE_LEAST = 1.05


class Option(Protocol):
    """A kernel to choose among. The first two are as in ``KernelSpec``."""

    @property
    def budget_fraction(self) -> float: ...
    @property
    def excess_wrong(self) -> float: ...
    @property
    def area(self) -> float: ...


S = TypeVar("S", bound=Option)


def fraction_limit(least: float) -> float:
    """The budget fraction that is good enough, where the best option's is ``least``."""
    return 1.0 if least <= 1 else _NEAR_THE_LEAST * least


def ranked(options: Iterable[S]) -> list[S]:
    """Best first: within the budget, or else near the least loss; then right; then small."""
    listed = list(options)
    limit = fraction_limit(min((option.budget_fraction for option in listed), default=0.0))
    return sorted(
        listed, key=lambda each: (max(each.budget_fraction, limit), each.excess_wrong, each.area)
    )


def cheapest_outputs(
    spec: KernelSpec, areas: Floats, costs: Floats, wrong: Floats, limit: float = 1.0
) -> Ints:
    """An option for each bit. From the best, take the changes that save most for their loss.

    The arrays are by bit and then option. ``costs`` and ``wrong`` are those of ``spec.bit_costs``.
    """
    bits, allowed = np.arange(len(areas)), spec.wrong_share
    chosen = np.lexsort((costs.sum(axis=2), np.maximum(wrong, allowed / len(bits))))[:, 0]
    while True:
        area, cost, own_wrong = (each[bits, chosen][:, None] for each in (areas, costs, wrong))
        used = cost.sum(axis=(0, 1)) - spec.entropy
        after = (used + costs - cost).max(axis=2)
        is_right = wrong - own_wrong <= max(0.0, allowed - own_wrong.sum())
        gains = (
            (area - areas) / np.maximum(after - used.max(), 1e-4) * (is_right & (after <= limit))
        )
        if gains.max() <= 0:
            return chosen
        bit, option = np.unravel_index(gains.argmax(), gains.shape)
        chosen[bit] = option

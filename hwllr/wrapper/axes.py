"""Axis groups: the independent pieces of a demapper, each with the folds that shrink its input."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hwllr.constellation.points import Constellation
from hwllr.constellation.separability import Factor, factors, whole
from hwllr.constellation.symmetry import TOLERANCE, Fold, independent_folds, negations, swaps
from hwllr.support.arrays import Floats

# A rule that lacks a symmetry shows it on nearly any symbol.
_PROBES = 256


@dataclass(frozen=True, eq=False)
class AxisGroup:
    """One function, used once for each of ``copies``: twice for the axes of a square QAM."""

    copies: tuple[Factor, ...]
    folds: tuple[Fold, ...] = ()

    @property
    def points(self) -> Floats:
        return self.copies[0].points

    @property
    def symmetries(self) -> list[Fold]:
        """Every reflection that could be a fold."""
        probabilities = self.copies[0].probabilities
        return negations(self.points, probabilities) + swaps(self.points, probabilities)

    @property
    def dims(self) -> int:
        return len(self.copies[0].dims)

    @property
    def bit_count(self) -> int:
        return len(self.copies[0].bits)

    def negates(self, bit: int) -> bool:
        """Whether unfolding may change the sign of an LLR."""
        return any(fold.signs[bit] < 0 for fold in self.folds)

    def unfolded(self) -> "AxisGroup":
        return replace(self, folds=())

    def variants(self) -> list["AxisGroup"]:
        """This group, and less folded ones where a fold may cost more than it saves."""
        signs = tuple(fold for fold in self.folds if fold.kind == "negate")
        options = [self.folds, signs]
        if self.bit_count == 1 or any(len(fold.dims) > 1 for fold in signs):
            options.append(())
        return [replace(self, folds=folds) for folds in dict.fromkeys(options)]

    def describe(self) -> str:
        parts = {1: "each axis alone", 2: "each plane alone"}
        words = [parts[self.dims]] if len(self.copies) > 1 else []
        return ", ".join(
            [*words, f"folded {2 ** len(self.folds)}-fold" if self.folds else "unfolded"]
        )


def axis_groups(points: Floats, probabilities: Floats | None = None) -> tuple[AxisGroup, ...]:
    """All the separability and symmetry of ``points`` (row = label)."""
    groups: list[list[Factor]] = []
    for factor in factors(points, TOLERANCE, probabilities):
        twin = next((group for group in groups if group[0].matches(factor, TOLERANCE)), None)
        if twin:
            twin.append(factor)
        else:
            groups.append([factor])
    unfolded = [AxisGroup(tuple(group)) for group in groups]
    return tuple(replace(axes, folds=independent_folds(axes.symmetries)) for axes in unfolded)


def is_separable(constellation: Constellation) -> bool:
    """Whether each axis can be demapped alone."""
    groups = axis_groups(constellation.points, constellation.probabilities)
    return all(axes.dims == 1 for axes in groups)


def axis_groups_of_rule(points: Floats, rule: Callable[[Floats], Floats]) -> tuple[AxisGroup, ...]:
    """The structure of ``points`` that a user's demapping ``rule`` shares."""
    probes = np.random.default_rng(0).normal(0, 0.7, (_PROBES, points.shape[1]))
    llrs = rule(probes)

    def same(first: Floats, second: Floats) -> bool:
        return bool(np.allclose(first, second, rtol=1e-3, atol=1e-3 * np.abs(llrs).mean()))

    def alone(copy: Factor, inputs: Floats) -> Floats:
        symbols = np.zeros_like(probes)
        symbols[:, copy.dims] = inputs
        return rule(symbols)[:, copy.bits]

    def holds(copy: Factor, fold: Fold) -> bool:
        return same(
            fold.unfold(alone(copy, fold.reflect(probes[:, copy.dims]))), llrs[:, copy.bits]
        )

    groups = axis_groups(points)
    if not all(
        same(alone(axes.copies[0], probes[:, copy.dims]), llrs[:, copy.bits])
        for axes in groups
        for copy in axes.copies
    ):
        groups = (AxisGroup((whole(points),)),)
    shared = ([fold for fold in axes.symmetries if holds(axes.copies[0], fold)] for axes in groups)
    return tuple(
        replace(axes, folds=independent_folds(folds))
        for axes, folds in zip(groups, shared, strict=True)
    )

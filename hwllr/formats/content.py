"""What the values of a column or an array say about it, where its name does not."""

from collections.abc import Sequence

import numpy as np

ONLY_LABELS = (
    "it holds labels and no points; give the file of points, and this one with --labels. "
    "If these are PAM levels, name them `levels` or write them as complex numbers"
)
UNUSED_PROBABILITIES = (
    "{} is not used; if it gives the points' probabilities, write one number for each point "
    "under the name `prob`"
)
# Probabilities to three decimals miss a sum of 1 by less, and coordinates hardly ever do.
_SUM_ERROR = 0.005
# Probabilities to two decimals, and whole percentages, miss their sum by a smaller share.
_ROUGH_SUM_ERROR = 0.05
# Of the span of the levels: enough for a table of two decimals.
_LEVEL_ERROR = 0.01
# Sums of two levels stay finite.
_LARGEST_LEVEL = 1e300
# Two points at 0 and 1 are on-off keying as likely as they are labels.
_FEWEST_ROWS = 4

Values = Sequence[float | complex]


def is_labelling(columns: Sequence[Values]) -> bool:
    """Whether each label is there once: as an integer, as a bit string, or one column a bit."""
    count = len(columns[0])
    if count < _FEWEST_ROWS or count & (count - 1):
        return False
    if len(columns) > 1:
        rows = set(zip(*columns, strict=False))
        is_bits = all(set(column) == {0, 1} for column in columns)
        return is_bits and len(rows) == count == 1 << len(columns)
    as_bit_strings = {int(f"{label:b}") for label in range(count)}
    return set(columns[0]) in (set(range(count)), set(range(1, count + 1)), as_bit_strings)


def is_distribution(values: Values) -> bool:
    """Whether they are fractions that add up to 1."""
    if len(values) < _FEWEST_ROWS or not all(one.imag == 0 and 0 <= one.real < 1 for one in values):
        return False
    return abs(sum(values) - 1) <= _SUM_ERROR


def resemble_probabilities(values: Values, *, named_so: bool) -> bool:
    """Percentages or coarse fractions; under a name that suggests it, counts or logarithms too."""
    if any(one.imag for one in values) or len({one.real > 0 for one in values if one}) != 1:
        return False
    is_near = any(abs(sum(values) / whole - 1) <= _ROUGH_SUM_ERROR for whole in (1, 100))
    return named_so or (is_near and len(values) >= _FEWEST_ROWS)


def are_levels(values: Values) -> bool:
    """Whether they are in order, evenly spaced or symmetric, as a 2D table's real parts are not."""
    given = np.real(np.array(values))
    # A NaN is refused later, with its line.
    given = given[np.abs(given) < _LARGEST_LEVEL]
    levels = np.unique(given)
    if len(levels) < max(2, len(given)):
        return False
    error = _LEVEL_ERROR * np.ptp(levels)
    in_order = np.array_equal(given, levels) or np.array_equal(given, levels[::-1])
    is_even = np.abs(levels - np.linspace(levels[0], levels[-1], len(levels))).max() <= error
    return bool(in_order or is_even or np.abs(levels + levels[::-1]).max() <= error)

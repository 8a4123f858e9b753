"""The finest plan that a problem could need, and the limits below which no plan may go."""

from math import ceil, log2

from hwllr.constellation.gray_pam import GrayPam
from hwllr.design.side_inputs import LLR_GAIN_FORMAT
from hwllr.engines.fold_chain.budget_points import gray_pams
from hwllr.engines.fold_chain.stored_gains.plan import LevelPlan, Limits, Plan
from hwllr.engines.fold_chain.stored_gains.thresholds import MOVE_BAND_BITS
from hwllr.problem.problem import Problem
from hwllr.reference.demappers import noise_variance

# Steps of a sixteenth of an octave cost 0.002 dB, so budgets down to this one need none finer.
_USUAL_FRAC_BITS, _USUAL_LEAST_BUDGET_DB = 4, 0.04
_MOST_FRAC_BITS = 6
# Each bit in the logarithm of 1/N0 doubles the number of rows that are fitted.
_LEAST_NOISE_BITS, _MOST_NOISE_BITS = 3, 5
_MOST_MOVE_FRAC_BITS = 3
_MOST_GAIN_BAND_BITS = 3
_MOST_GAIN_OCTAVES = 16
# These curves run from gentle to steep. The two outer levels' LLRs are slightly convex wherever the
# noise spans several points. An inner level's is more so while it is weak, since only symbols
# beyond the edge then say much about its bit.
CURVE_SHIFTS = (3, 2, 1)
# An LLR of this size is not confident, even if its gain is somewhat too high.
_DOUBTFUL_LLR = 1.3


def finest_plan(problem: Problem, extra_bits: int = 0) -> Plan:
    """Return a plan with every width at its finest, and ``extra_bits`` more on its levels."""
    pams, shortfall = gray_pams(problem), _USUAL_LEAST_BUDGET_DB / problem.request.max_loss_db
    # The loss from a step falls with its square.
    needed_bits = _USUAL_FRAC_BITS + ceil(log2(shortfall) / 2)
    noise_bits = min(max(needed_bits, _LEAST_NOISE_BITS), _MOST_NOISE_BITS)
    frac_bits = min(max(needed_bits, _USUAL_FRAC_BITS) + extra_bits, _MOST_FRAC_BITS)
    size_bits = problem.input_format.bits - 1 + any(pam.diagonal for pam in pams)
    levels = (
        LevelPlan(
            size_bits=max(size_bits, least_bits),
            dropped_bits=-1 if level else 0,
            zero_octaves=_zero_octaves(problem, level) if level else None,
            mantissa_bits=frac_bits,
            log_frac_bits=frac_bits,
            gain_frac_bits=frac_bits,
            gain_band_bits=_MOST_GAIN_BAND_BITS,
            gain_octaves=_MOST_GAIN_OCTAVES,
            power_frac_bits=frac_bits,
            curve_shift=CURVE_SHIFTS[level > 1],
            move_band_bits=MOVE_BAND_BITS if level else None,
            move_dropped_bits=-1,
            move_frac_bits=_MOST_MOVE_FRAC_BITS if problem.interface.matched_filter else 0,
        )
        for level, least_bits in enumerate(plan_limits(problem).size_bits)
    )
    # With no more bits in its mantissa than in its fraction, the logarithm's steps are very uneven.
    return Plan(noise_bits + 1, noise_bits, chain_dropped_bits=-1, levels=tuple(levels))


def _zero_octaves(problem: Problem, level: int) -> int:
    """Return by how many octaves one input code's LLR exceeds a doubtful one, at the top SNR."""
    gains = [
        4 * pam.half_spacing / noise_variance(mode.budget.snr_db[1])
        for pam, mode in zip(gray_pams(problem), problem.modes, strict=True)
        if pam.levels > level
    ]
    return ceil(log2(max(gains) * problem.input_format.step / _DOUBTFUL_LLR))


def plan_limits(problem: Problem) -> Limits:
    """No size may saturate inside a constellation, at any channel power that the input can hold."""
    pams, interface = gray_pams(problem), problem.interface
    largest_sizes = [
        max(_largest_size(pam, level) for pam in pams if pam.levels > level)
        for level in range(max(pam.levels for pam in pams))
    ]
    scale = interface.input_format.scale
    if interface.matched_filter:
        # At the highest channel power, the constellation's edge is at the end of the input's range.
        edges = [largest_sizes[0] / 2, *(2 * size for size in largest_sizes[1:])]
        scale = interface.input_format.high / max(edges)
    size_bits = tuple(max(1, int(size * scale).bit_length()) for size in largest_sizes)
    return Limits(size_bits, LLR_GAIN_FORMAT.frac_bits if interface.llr_gain else 1)


def _largest_size(pam: GrayPam, level: int) -> float:
    """Return the largest size that a level's distance has inside the constellation."""
    return pam.half_width * (2 / 2**level if pam.levels > 1 else 1)

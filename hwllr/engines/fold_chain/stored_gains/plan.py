"""A plan holds the widths and table sizes of a stored-gain chain, which trade loss for area."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple


@dataclass(frozen=True)
class LevelPlan:
    """The widths of one level of the chain.

    Attributes:
        size_bits: The size of the level's distance saturates at this many bits of the input.
        dropped_bits: The logarithm leaves out this many low bits of that size.
        zero_octaves: On an inner level, a size of zero may lie on either side of its boundary. It
            counts as this many octaves under one input code, so it is never confidently wrong.
        mantissa_bits: The logarithm sees at least this many bits after the leading one.
        log_frac_bits: The fractional bits of that logarithm, in octaves.
        gain_frac_bits: The fractional bits of the gain's logarithm.
        gain_band_bits: A gain is stored for each of ``2**gain_band_bits`` bands in an octave.
        gain_octaves: The stored gains span at most this many octaves.
        power_frac_bits: The fractional bits of the sum that the table of powers reads.
        curve_shift: A band may choose a convex curve in place of the straight line, unless this is
            None. The LLR then grows as the distance to the power 1 / (1 − 2**−curve_shift).
        move_band_bits: The same as ``gain_band_bits`` for the threshold, or None if it is fixed.
        move_dropped_bits: The threshold moves in steps of ``2**move_dropped_bits`` input codes.
        move_frac_bits: Behind a matched filter, the fractional bits of the move's logarithm.
    """

    size_bits: int
    dropped_bits: int
    zero_octaves: int | None
    mantissa_bits: int
    log_frac_bits: int
    gain_frac_bits: int
    gain_band_bits: int
    gain_octaves: int
    power_frac_bits: int
    curve_shift: int | None
    move_band_bits: int | None
    move_dropped_bits: int
    move_frac_bits: int

    @property
    def exponents(self) -> tuple[float, ...]:
        """The power of the distance that the LLR follows, on the line and on any curve."""
        return (1,) if self.curve_shift is None else (1, 1 / (1 - 2**-self.curve_shift))


@dataclass(frozen=True)
class Plan:
    """The widths of a whole chain.

    Attributes:
        noise_mantissa_bits: The logarithm of 1/N0 sees at least this many bits after the leading
            one. No saving changes it, so that the edges of the logarithm's steps stay in place.
        noise_frac_bits: The fractional bits of that logarithm, in octaves.
        chain_dropped_bits: The folds leave out this many low input bits. At -1 they add one, so
            that thresholds can lie between two input codes.
        levels: The widths of each level.
    """

    noise_mantissa_bits: int
    noise_frac_bits: int
    chain_dropped_bits: int
    levels: tuple[LevelPlan, ...]

    def with_level(self, level: int, widths: LevelPlan) -> "Plan":
        return replace(self, levels=(*self.levels[:level], widths, *self.levels[level + 1 :]))


class Limits(NamedTuple):
    """No plan may go below these, whatever the loss says."""

    size_bits: tuple[int, ...]
    gain_frac_bits: int


class Saving(NamedTuple):
    """A saving makes the width called ``name`` coarser, on one ``level`` or, for None, on all."""

    name: str
    level: int | None = None

    def applied_to(self, plan: Plan, limits: Limits) -> Plan | None:
        """Return the coarser plan, or None if that width can go no further."""
        if self.level is None:
            return _coarser_chain(plan, self.name)
        coarser = _coarser_level(plan.levels[self.level], self.name)
        if (
            coarser is None
            or coarser.size_bits < limits.size_bits[self.level]
            or coarser.gain_frac_bits < limits.gain_frac_bits
        ):
            return None
        return plan.with_level(self.level, coarser)


_CHAIN_SAVINGS = ("noise", "chain")
_LEVEL_SAVINGS = ("reach", "low bits", "mantissa", "log", "gain", "power", "bands", "span", "curve")
_THRESHOLD_SAVINGS = ("move bands", "move step", "move log", "move")
# Below these, an LLR would follow its distance and the SNR in steps that users would notice.
_LEAST_FRAC_BITS = 1
_LEAST_MANTISSA_BITS = 2
_LEAST_LOG_INPUT_BITS = 4
_LEAST_GAIN_OCTAVES = 4
_MOST_CHAIN_DROPPED_BITS = 4


def savings(level_count: int) -> Iterator[Saving]:
    """Yield every way in which a plan can be made coarser."""
    yield from map(Saving, _CHAIN_SAVINGS)
    for level in range(level_count):
        names = (*_LEVEL_SAVINGS, *_THRESHOLD_SAVINGS) if level else _LEVEL_SAVINGS
        yield from (Saving(name, level) for name in names)


def _coarser_chain(plan: Plan, name: str) -> Plan | None:
    if name == "noise" and plan.noise_frac_bits > _LEAST_FRAC_BITS:
        return replace(plan, noise_frac_bits=plan.noise_frac_bits - 1)
    if name == "chain" and plan.chain_dropped_bits < _MOST_CHAIN_DROPPED_BITS:
        return replace(plan, chain_dropped_bits=plan.chain_dropped_bits + 1)
    return None


def _coarser_level(level: LevelPlan, name: str) -> LevelPlan | None:
    has_bits_to_spare = level.size_bits - level.dropped_bits > _LEAST_LOG_INPUT_BITS
    moves = level.move_band_bits is not None
    match name:
        case "reach" if has_bits_to_spare:
            return replace(level, size_bits=level.size_bits - 1)
        case "low bits" if has_bits_to_spare:
            return replace(level, dropped_bits=level.dropped_bits + 1)
        case "mantissa" if level.mantissa_bits > _LEAST_MANTISSA_BITS:
            return replace(level, mantissa_bits=level.mantissa_bits - 1)
        case "log" if level.log_frac_bits > _LEAST_FRAC_BITS:
            return replace(level, log_frac_bits=level.log_frac_bits - 1)
        case "gain" if level.gain_frac_bits > _LEAST_FRAC_BITS:
            bits = level.gain_frac_bits - 1
            log_bits, power_bits = min(level.log_frac_bits, bits), min(level.power_frac_bits, bits)
            return replace(
                level, gain_frac_bits=bits, log_frac_bits=log_bits, power_frac_bits=power_bits
            )
        case "power" if level.power_frac_bits > _LEAST_FRAC_BITS:
            return replace(level, power_frac_bits=level.power_frac_bits - 1)
        case "bands" if level.gain_band_bits > 0:
            return replace(level, gain_band_bits=level.gain_band_bits - 1)
        case "span" if level.gain_octaves > _LEAST_GAIN_OCTAVES:
            return replace(level, gain_octaves=level.gain_octaves // 2)
        case "curve" if level.curve_shift is not None:
            return replace(level, curve_shift=None)
        case "move bands" if level.move_band_bits:
            return replace(level, move_band_bits=level.move_band_bits - 1)
        case "move step" if moves and level.move_dropped_bits < level.size_bits:
            return replace(level, move_dropped_bits=level.move_dropped_bits + 1)
        case "move log" if moves and level.move_frac_bits:
            return replace(level, move_frac_bits=level.move_frac_bits - 1)
        case "move" if moves:
            return replace(level, move_band_bits=None)
    return None

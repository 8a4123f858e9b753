"""The thresholds at which the chain folds.

A level's nominal threshold is the boundary between its bit's values. At low SNRs the exact LLR
crosses zero further out, so a table by mode and band stores a *move* outwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwllr.constellation.gray_pam import GrayPam
from hwllr.datapath.builder import Builder
from hwllr.design.interface import Interface
from hwllr.design.side_inputs import CHANNEL_POWER
from hwllr.engines.fold_chain.mode_roms import lookup_by_mode
from hwllr.engines.fold_chain.routing import mode_node
from hwllr.engines.fold_chain.stored_gains.noise_logic import Bands, NoiseLogs
from hwllr.engines.fold_chain.stored_gains.plan import Plan
from hwllr.support.arrays import Floats

# Moves are fitted for 2**MOVE_BAND_BITS bands in an octave, and a plan may merge those.
MOVE_BAND_BITS = 2
# A digit of the channel power and two bits of the mode fill a LUT's address.
_DIGIT_BITS = 4
# The digits' products are this much finer than their sum, so that their roundings do not add up.
_GUARD_BITS = 2


@dataclass(frozen=True, eq=False)
class Thresholds:
    """``moves[level, mode, band]`` is in the constellation's units, with the lowest band first."""

    pams: Sequence[GrayPam]
    interface: Interface
    bands: Bands
    moves: Floats

    def nodes(self, builder: Builder, plan: Plan, logs: NoiseLogs) -> dict[int, int]:
        """Return the threshold of each level from 1 on, in the chain's units."""
        make = self._scaled if self.interface.matched_filter else self._stored
        return {
            level: builder.name(make(builder, plan, logs, level), f"threshold{level}")
            for level in range(1, len(plan.levels))
        }

    def _stored(self, builder: Builder, plan: Plan, logs: NoiseLogs, level: int) -> int:
        """Read the threshold for equalised symbols. Its lowest bits follow the mode alone."""
        mode, widths = mode_node(builder), plan.levels[level]
        unit = self.interface.input_format.step * 2.0**plan.chain_dropped_bits
        lowered = shortfall(level, plan.chain_dropped_bits)
        nominal = {
            index: round(width / unit - lowered) for index, width in self._nominal(level).items()
        }
        if widths.move_band_bits is None:
            return _constant_by_mode(builder, nominal)
        fixed_bits = max(0, widths.move_dropped_bits - plan.chain_dropped_bits)
        band_bits = min(widths.move_band_bits, logs.frac_bits)
        steps = np.rint(self._merged_moves(level, band_bits) / unit / 2**fixed_bits)
        tables = {index: (code >> fixed_bits) + steps[index] for index, code in nominal.items()}
        upper = lookup_by_mode(builder, mode, self.bands.address(builder, logs, band_bits), tables)
        lower = {index: code % 2**fixed_bits for index, code in nominal.items()}
        return builder.add(builder.shift(upper, fixed_bits), _constant_by_mode(builder, lower))

    def _scaled(self, builder: Builder, plan: Plan, logs: NoiseLogs, level: int) -> int:
        """Make the threshold for a matched filter's output, which grows with the channel power."""
        nominal = builder.shift(self._scaled_first_threshold(builder, plan), 1 - level)
        widths = plan.levels[level]
        if widths.move_band_bits is None:
            return nominal
        band_bits = min(widths.move_band_bits, logs.frac_bits)
        moves = self._merged_moves(level, band_bits)
        step_bits = max(widths.move_dropped_bits, plan.chain_dropped_bits)
        log_power = builder.shift(logs.channel_power, widths.move_frac_bits - logs.frac_bits)
        per_octave, most_power = 1 << widths.move_frac_bits, builder.range(log_power)[1]
        # The least move rounds to nothing at any channel power.
        least = (step_bits - 1) * per_octave - most_power - 1
        log_moves = np.rint(np.log2(moves.clip(min=2.0 ** (least / per_octave))) * per_octave)
        tables = {index: log_moves[index] - least for index in self._nominal(level)}
        address = self.bands.address(builder, logs, band_bits)
        exponent = builder.add(
            lookup_by_mode(builder, mode_node(builder), address, tables), log_power
        )
        octaves = (np.arange(builder.range(exponent)[1] + 1) + least + 0.5) / per_octave
        # A move is never larger than the threshold itself can be.
        most = builder.range(nominal)[1] >> (step_bits - plan.chain_dropped_bits)
        move = builder.lookup(exponent, np.rint(2 ** (octaves - step_bits)).clip(max=most))
        return builder.add(nominal, builder.shift(move, step_bits - plan.chain_dropped_bits))

    def _scaled_first_threshold(self, builder: Builder, plan: Plan) -> int:
        """Multiply the channel power by a constant for each mode, with a ROM for each digit."""
        power, products = builder.ports[CHANNEL_POWER], []
        for place in range(0, builder.nodes[power].width, _DIGIT_BITS):
            digit = builder.low_bits(builder.shift(power, -place), _DIGIT_BITS)
            weights = np.arange(1 << _DIGIT_BITS) * 2.0 ** (place - plan.chain_dropped_bits)
            tables = {
                index: np.rint(weights * width * 2**_GUARD_BITS)
                for index, width in self._nominal(1).items()
            }
            products.append(lookup_by_mode(builder, mode_node(builder), digit, tables))
        while len(products) > 1:
            products = [*products[2:], builder.add(*products[:2])]
        highest = (1 << (plan.levels[1].size_bits - plan.chain_dropped_bits)) - 1
        return builder.clamp(builder.shift(products[0], -_GUARD_BITS), 0, highest)

    def _nominal(self, level: int) -> dict[int, float]:
        """Return the nominal threshold of each mode that has this level, by the mode's index."""
        return {
            index: pam.half_width / 2 ** (level - 1)
            for index, pam in enumerate(self.pams)
            if pam.levels > level
        }

    def _merged_moves(self, level: int, band_bits: int) -> Floats:
        """Return the level's moves as ``(modes, addresses)``, for bands that may be wider."""
        merged = self.moves[level].reshape(len(self.pams), self.bands.count(band_bits), -1)
        return np.roll(merged.mean(axis=2), self.bands.first_address(band_bits), axis=1)


def shortfall(level: int, chain_dropped_bits: int) -> float:
    """Return by how many of the chain's codes a level's threshold must lie under its true value.

    The distance that it gives stands for half a code more, and so does an inner level's size. The
    first size stands for more only if it has lost low bits.
    """
    return 0.5 + (0.5 if level > 1 else max(0, 1 - 2.0**-chain_dropped_bits) / 2)


def _constant_by_mode(builder: Builder, values: dict[int, int]) -> int:
    """Look up a value by mode. A mode that has none gets another's, which costs least."""
    mode, spare = mode_node(builder), next(iter(values.values()))
    return builder.lookup(mode, [values.get(n, spare) for n in range(builder.range(mode)[1] + 1)])

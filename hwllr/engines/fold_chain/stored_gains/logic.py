"""The datapath of a stored-gain chain.

At one mode and SNR, each level's LLR is nearly its distance times one gain. The chain folds the
input itself and takes the logarithm of each distance's size. It adds the logarithm of 1/N0 and a
stored offset, and looks up the power of two, which also rounds and saturates the LLR. So it needs
no multiplier, and an LLR gain is one more addend.

On the inner levels, each code of a distance stands for half a code more. Its size is then the ones'
complement, which needs no carry chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from hwllr.datapath.builder import Builder
from hwllr.datapath.graph import Datapath
from hwllr.design.side_inputs import LLR_GAIN, LLR_GAIN_FORMAT, LLR_GAIN_OCTAVES
from hwllr.engines.fold_chain.mode_roms import lookup_by_mode
from hwllr.engines.fold_chain.routing import SignedLlr, axis_inputs, bit_llrs, mode_node
from hwllr.engines.fold_chain.stored_gains.logarithm import windowed_logarithm
from hwllr.engines.fold_chain.stored_gains.noise_logic import NoiseLogs, noise_logs
from hwllr.engines.fold_chain.stored_gains.plan import LevelPlan, Plan
from hwllr.engines.fold_chain.stored_gains.thresholds import Thresholds
from hwllr.support.arrays import Ints
from hwllr.wrapper.receiver_inputs import is_erased


@dataclass(frozen=True, eq=False)
class LevelTables:
    """The contents of one level's ROMs.

    Attributes:
        offsets: For each mode with this level, what each band adds to the logarithm of 1/N0.
        is_curved: For each such mode, 1 in the bands that take the convex curve.
        powers: For the line and then for any curve, the size of the LLR's code at each logarithm.
    """

    offsets: dict[int, Ints]
    is_curved: dict[int, Ints]
    powers: Ints


def size_logarithm(builder: Builder, size: int, widths: LevelPlan, unit_bits: int) -> int:
    """Return the logarithm of a distance's ``size``, whose unit is ``2**unit_bits`` input codes."""
    dropped = max(0, widths.dropped_bits - unit_bits)
    zero_octaves, is_inner = 0, widths.zero_octaves is not None
    if widths.zero_octaves is not None:
        # The coarser the size is, the further from zero its lowest code reaches.
        zero_octaves = max(0, widths.zero_octaves + unit_bits + dropped - 1)
    logarithm = windowed_logarithm(
        builder,
        builder.shift(size, -dropped),
        widths.mantissa_bits,
        widths.log_frac_bits,
        is_truncated=is_inner or dropped > 0,
        zero_octaves=zero_octaves,
    )
    return builder.shift(logarithm, widths.gain_frac_bits - widths.log_frac_bits)


def chain_datapath(
    ports: dict[str, tuple[int, int]],
    plan: Plan,
    thresholds: Thresholds,
    tables: Sequence[LevelTables],
) -> Datapath:
    """Return the logic from the ``ports`` to every bit's LLR."""
    builder, interface = Builder(ports), thresholds.interface
    logs = noise_logs(builder, interface, plan)
    fold_at = thresholds.nodes(builder, plan, logs)
    erased = builder.name(is_erased(builder, interface), "erased")
    distances, llrs = axis_inputs(builder, thresholds.pams), {}
    for level, (widths, contents) in enumerate(zip(plan.levels, tables, strict=True)):
        gain, is_curved = _gain(builder, thresholds, logs, widths, contents)
        unit_bits = plan.chain_dropped_bits if level else 0
        for axis, distance in enumerate(distances):
            name = partial(_node_name, axis, level)
            highest = (1 << (widths.size_bits - unit_bits)) - 1
            builder.name(distance, name("distance"))
            if level:
                # With the limit first, the inverters are next to the LUTs that can absorb them.
                distance = builder.clamp(distance, ~highest, highest)
                size = builder.ones_absolute(distance)
            else:
                size = builder.clamp(builder.absolute(distance), 0, highest)
            logarithm = size_logarithm(builder, builder.name(size, name("size")), widths, unit_bits)
            # An erasure's gain is so low that the largest distance gives an LLR of zero.
            lowest = builder.constant(min(builder.range(gain)[0], -builder.range(logarithm)[1]))
            log_gain = builder.name(builder.select(erased, lowest, gain), f"log_gain{level}")
            total = builder.add(builder.name(logarithm, name("log_size")), log_gain)
            power_count = contents.powers.shape[1]
            address = builder.shift(
                builder.name(total, name("log_llr")), widths.power_frac_bits - widths.gain_frac_bits
            )
            address = builder.clamp(address, 0, power_count - 1)
            if level == 0:
                # An input of zero has no sign at any SNR.
                address = builder.select(builder.is_zero(size), builder.constant(0), address)
            address = builder.add(builder.shift(is_curved, power_count.bit_length() - 1), address)
            value = builder.name(builder.lookup(address, contents.powers.ravel()), name("llr"))
            llrs[axis, level] = SignedLlr(value, builder.is_negative(distance))
            if level + 1 in fold_at:
                in_chain_units = builder.shift(size, unit_bits - plan.chain_dropped_bits)
                distances[axis] = builder.subtract(fold_at[level + 1], in_chain_units)
    routed = bit_llrs(builder, thresholds.pams, interface.sign, lambda *source: llrs[source])
    return builder.finish([builder.name(llr, f"llr{bit}") for bit, llr in enumerate(routed)])


def _node_name(axis: int, level: int, role: str) -> str:
    return f"{'iq'[axis]}_{role}{level}"


def _gain(
    builder: Builder,
    thresholds: Thresholds,
    logs: NoiseLogs,
    widths: LevelPlan,
    contents: LevelTables,
) -> tuple[int, int]:
    """Return the logarithm of a level's gain, and the node that is 1 for the convex curve."""
    mode, frac_bits = mode_node(builder), widths.gain_frac_bits
    band = thresholds.bands.address(builder, logs, min(widths.gain_band_bits, logs.frac_bits))
    is_curved = lookup_by_mode(builder, mode, band, contents.is_curved)
    shared = builder.shift(logs.inverse_n0, frac_bits - logs.frac_bits)
    offset = lookup_by_mode(builder, mode, band, contents.offsets)
    if LLR_GAIN not in builder.ports:
        return builder.add(shared, offset), is_curved
    reach = 2 * LLR_GAIN_OCTAVES << LLR_GAIN_FORMAT.frac_bits
    factor = builder.clamp(builder.ports[LLR_GAIN], -reach, reach - 1)
    factor = builder.shift(factor, frac_bits - LLR_GAIN_FORMAT.frac_bits)
    gain = builder.add(builder.add(shared, factor), offset)
    if widths.curve_shift is None:
        return gain, is_curved
    # The curve raises the factor to its power too, so it gets that much less of it.
    excess = builder.round_half_up(factor, widths.curve_shift)
    return builder.subtract(gain, builder.select(is_curved, excess, builder.constant(0))), is_curved

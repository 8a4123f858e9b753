"""The logarithms of a symbol's noise and channel power, and the band of SNRs that they select."""

from typing import NamedTuple

from hwllr.datapath.builder import Builder
from hwllr.design.interface import Interface
from hwllr.design.side_inputs import CHANNEL_POWER
from hwllr.engines.fold_chain.stored_gains.logarithm import windowed_logarithm
from hwllr.engines.fold_chain.stored_gains.plan import Plan
from hwllr.wrapper.logarithms import decibels_in_octaves


class NoiseLogs(NamedTuple):
    """These nodes are logarithms to base 2 with ``frac_bits``, each right up to a constant.

    ``snr`` is the sum of the other two. Only a matched filter has a ``channel_power``, and for any
    other core that node is 0.
    """

    inverse_n0: int
    channel_power: int
    snr: int
    frac_bits: int


class Bands(NamedTuple):
    """The tables cover ``2**octave_bits`` octaves of the SNR's logarithm, from ``first_octave``."""

    first_octave: int
    octave_bits: int

    def count(self, band_bits: int) -> int:
        """Return the number of bands, when there are ``2**band_bits`` in each octave."""
        return 1 << (self.octave_bits + band_bits)

    def address(self, builder: Builder, logs: NoiseLogs, band_bits: int) -> int:
        """Return the band's address. It is the band's low bits, so that it needs no subtractor."""
        lowest = self.first_octave << logs.frac_bits
        limited = builder.clamp(logs.snr, lowest, lowest + self.count(logs.frac_bits) - 1)
        band = builder.shift(builder.name(limited, "band"), band_bits - logs.frac_bits)
        return builder.low_bits(band, self.octave_bits + band_bits)

    def first_address(self, band_bits: int) -> int:
        """Return the address of the lowest band. Higher bands follow it, and wrap round."""
        return (self.first_octave << band_bits) % self.count(band_bits)


def noise_logs(builder: Builder, interface: Interface, plan: Plan) -> NoiseLogs:
    """Take the logarithms of the noise field, in whichever form, and of any channel power."""
    mantissa_bits, frac_bits = plan.noise_mantissa_bits, plan.noise_frac_bits
    code = builder.ports[interface.noise_field.name]
    if interface.noise_form == "db":
        inverse_n0 = decibels_in_octaves(builder, code, interface.noise_frac_bits, frac_bits)
    else:
        inverse_n0 = windowed_logarithm(builder, code, mantissa_bits, frac_bits)
    if interface.noise_form == "variance":
        # Subtracting from all ones only inverts the bits.
        all_ones = builder.constant((1 << builder.nodes[inverse_n0].width) - 1)
        inverse_n0 = builder.subtract(all_ones, inverse_n0)
    builder.name(inverse_n0, "log_inverse_n0")
    power = builder.constant(0)
    if interface.matched_filter:
        power = windowed_logarithm(builder, builder.ports[CHANNEL_POWER], mantissa_bits, frac_bits)
        builder.name(power, "log_channel_power")
    snr = builder.name(builder.add(inverse_n0, power), "log_snr")
    return NoiseLogs(inverse_n0, power, snr, frac_bits)

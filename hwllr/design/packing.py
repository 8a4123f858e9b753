"""The sizes and the schedule of the packer, which closes the gaps between the symbols' LLRs."""

from dataclasses import dataclass
from math import gcd

# The modes are registered, and then looked up.
_FIRST_COUNT_STAGE = 2
# A six-input LUT chooses among four.
SELECT_BITS = 2
# From this length, copies are too large for one enable, and a FIFO is small beside each.
# Stored cores' latencies depend on it, so it cannot rise.
LEAST_STAGES_FOR_FIFOS = 16


def bits_to_choose(count: int) -> int:
    return (count - 1).bit_length()


@dataclass(frozen=True)
class Packing:
    """``symbols`` a clock, each with one of ``counts`` LLRs, go into beats of ``llrs_per_beat``.

    With ``by_mode`` a symbol may also have none. With ``has_fifos``, the datapaths never stall.
    A *lane* holds as many LLRs as always stay together, and the *fill* is the number of lanes that
    wait for more. A *group* of lanes has no gap in it: a symbol, or without modes a whole beat.
    """

    symbols: int
    counts: frozenset[int]
    llrs_per_beat: int
    by_mode: bool
    datapath_stages: int
    has_fifos: bool

    @property
    def llr_stage(self) -> int:
        """Where the packer gets the LLRs."""
        return self.datapath_stages + self.has_fifos

    @property
    def lane_llrs(self) -> int:
        return gcd(self.llrs_per_beat, *self.counts)

    @property
    def symbol_lanes(self) -> int:
        return max(self.counts) // self.lane_llrs

    @property
    def input_lanes(self) -> int:
        return self.symbols * self.symbol_lanes

    @property
    def output_lanes(self) -> int:
        return self.llrs_per_beat // self.lane_llrs

    @property
    def groups(self) -> int:
        return self.symbols if self.by_mode else 1

    @property
    def group_lanes(self) -> int:
        return self.input_lanes // self.groups

    @property
    def fill_step(self) -> int:
        """What every fill is a multiple of."""
        return 1 if self.by_mode else gcd(self.input_lanes, self.output_lanes)

    @property
    def most_fill(self) -> int:
        return self.output_lanes - self.fill_step

    @property
    def zero_fill_bits(self) -> int:
        return (self.fill_step & -self.fill_step).bit_length() - 1

    @property
    def most_beats(self) -> int:
        """The output beats that one input beat can give."""
        return -(-(self.most_fill + self.input_lanes) // self.output_lanes)

    @property
    def division_steps(self) -> int:
        """Those that split a count into whole beats and a rest. A power of two takes none."""
        is_power_of_two = self.output_lanes.bit_count() == 1
        return 0 if is_power_of_two else (self.input_lanes // self.output_lanes).bit_length()

    @property
    def rotation_steps(self) -> list[range]:
        """The bits of its start by which a group is turned in each stage, lowest first."""
        last_start = self.most_fill + self.input_lanes - self.group_lanes
        stop = min(bits_to_choose(self.group_lanes), last_start.bit_length())
        tops = range(stop, self.zero_fill_bits, -SELECT_BITS)
        return [range(max(top - SELECT_BITS, self.zero_fill_bits), top) for top in reversed(tops)]

    @property
    def merge_steps(self) -> int:
        return -(-bits_to_choose(self.groups) // SELECT_BITS)

    @property
    def _counting_stages(self) -> int:
        return bits_to_choose(self.symbols) + self.division_steps

    @property
    def _fill_lead(self) -> int:
        # Starts follow the fill by a stage, the merge's choices by two, and the output's by three.
        return max(1 if self.rotation_steps else 2, 3 - len(self.rotation_steps) - self.merge_steps)

    @property
    def rotation_stage(self) -> int:
        """Where the LLRs start to move. They wait only for a datapath shorter than the counting."""
        return max(self.llr_stage, _FIRST_COUNT_STAGE + self._counting_stages + self._fill_lead)

    @property
    def fill_stage(self) -> int:
        """Where a beat's count is known, and meets the fill."""
        return self.rotation_stage - self._fill_lead

    @property
    def count_stage(self) -> int:
        """Where each symbol's count is. It is late, since counts are narrower than their sums."""
        return self.fill_stage - self._counting_stages

    @property
    def ring_stage(self) -> int:
        """Where the LLRs are in place, just before the output register."""
        return self.rotation_stage + len(self.rotation_steps) + self.merge_steps

    @property
    def latency(self) -> int:
        return self.ring_stage + 1

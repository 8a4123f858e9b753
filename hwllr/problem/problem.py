"""What an engine must achieve: symbols, the LLRs wanted for them, and the loss allowed."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import log

import numpy as np

from hwllr.constellation.points import Constellation
from hwllr.constellation.separability import Factor
from hwllr.datapath.ranges import code_count, every_code
from hwllr.design.fixed_point import Format
from hwllr.design.interface import Interface
from hwllr.design.request import Request
from hwllr.design.side_inputs import noise_codes
from hwllr.network.lowering import Products, fixed_products
from hwllr.problem.input_formats import input_word
from hwllr.problem.kernel_spec import KernelSpec
from hwllr.problem.samples import Samples
from hwllr.problem.snr_points import SnrPoint, max_log_gap, snrs_beyond
from hwllr.reference.metrics import SYMBOLS, Trial, affordable_symbols
from hwllr.reference.targets import Reference, Target, target_function
from hwllr.support.arrays import Floats, Ints
from hwllr.wrapper.axes import AxisGroup, axis_groups, axis_groups_of_rule, is_separable
from hwllr.wrapper.input_word import InputWord
from hwllr.wrapper.noise import NoiseScale
from hwllr.wrapper.wrapper import Wrapper

# The final measure is on other symbols, so the search leaves room for its sampling error.
AIM = 0.94
# At one SNR in a plane, these leave a sampling error of about 1% of the budget. An axis has far
# fewer codes to fill, and a range has many SNR points.
_SYMBOLS = 1 << 18
_SYMBOLS_IN_A_RANGE = 1 << 15
# Every candidate is scored on all samples and sign checks, so these set the search's speed.
_MOST_SAMPLES = 1 << 15
_MOST_SIGN_CHECKS = 1 << 14
# Every edge code of the usual 8-bit input.
_EDGE_CHECKS = 1024
# Below the 0.5% at which a build warns. In two dimensions none at all would take far more logic.
_WRONG_SHARE = 0.003
# A coarser input that takes more of the budget than this leaves too little for any kernel.
_MOST_FLOOR = 0.9


@dataclass(frozen=True, eq=False)
class Problem:
    """``reference`` is the rule to imitate, and ``word`` has the formats of each coordinate.

    ``shared_noise`` is the format of 1/N0 in the mode table that this is a mode of, if any.
    """

    constellation: Constellation
    request: Request
    snr_points: tuple[SnrPoint, ...]
    reference: Reference
    groups: tuple[AxisGroup, ...]
    word: InputWord
    shared_noise: Format | None = None
    aim: float = AIM

    @property
    def port(self) -> Format:
        """That of I and Q as engines see them."""
        return self.word.port

    @property
    def interface(self) -> Interface:
        return self.request.interface(self.constellation, self.port, self.shared_noise)

    def wrapper(self, axes: AxisGroup, noise_feature: tuple[int, ...] | None = None) -> Wrapper:
        llr_format = self.request.llr_format
        return Wrapper(axes, self.port, llr_format, noise=self.noise, noise_feature=noise_feature)

    def imitating(self, reference: Reference, fallback: float) -> "Problem":
        snr_points = tuple(point.imitating(reference, fallback) for point in self.snr_points)
        return replace(self, snr_points=snr_points, reference=reference)

    @property
    def noise(self) -> NoiseScale | None:
        if not self.request.noise_input:
            return None
        return NoiseScale(self.request.snr_db, shared_format=self.shared_noise)

    @property
    def products(self) -> Products:
        return fixed_products(self.request)

    def tightened(self, factor: float) -> "Problem":
        snr_points = (replace(point, allowed=point.allowed * factor) for point in self.snr_points)
        return replace(self, snr_points=tuple(snr_points), aim=self.aim * factor)

    def axis_llrs(self, axes: AxisGroup, coordinates: Floats, n0: Floats | float) -> Floats:
        """The reference for an axis group's own coordinates."""
        symbols = np.zeros((len(coordinates), self.constellation.dims))
        symbols[:, axes.copies[0].dims] = coordinates
        return self.reference(symbols, n0)[:, axes.copies[0].bits]

    def spec(self, wrapper: Wrapper) -> KernelSpec:
        """What the kernel in ``wrapper`` must do. Axis groups share the budget by their bits."""
        axes = wrapper.axes
        share = len(axes.copies) * axes.bit_count / self.constellation.bits_per_symbol
        allowed = np.array([point.allowed * share for point in self.snr_points])
        samples = _folded(wrapper, self._pooled(axes), self.n0).merged()
        return KernelSpec(
            samples=samples.thinned(_MOST_SAMPLES, 1 / allowed),
            sign_checks=self._sign_checks(wrapper),
            allowed=allowed,
            wrong_share=0.0 if axes.dims == 1 else _WRONG_SHARE * share,
            ranges=wrapper.ranges,
            output_frac_bits=wrapper.output_frac_bits,
            llr_format=wrapper.llr_format,
            edge_checks=len(self._edge(wrapper)),
        )

    def _pooled(self, axes: AxisGroup) -> Samples:
        """All copies' symbols by their port codes, which every folding of ``axes`` starts from."""
        if axes.copies not in self._pools:
            parts = []
            for index, point in enumerate(self.snr_points):
                coordinates = np.vstack([point.symbols[:, copy.dims] for copy in axes.copies])
                llrs = np.vstack([point.llrs[:, copy.bits] for copy in axes.copies])
                rows = Samples.of(self.port.quantise(coordinates), llrs, index, 1 / len(point.llrs))
                parts.append(rows.merged())
            self._pools[axes.copies] = Samples.joined(parts)
        return self._pools[axes.copies]

    @cached_property
    def _pools(self) -> dict[tuple[Factor, ...], Samples]:
        return {}

    @property
    def n0(self) -> Floats:
        return np.array([point.n0 for point in self.snr_points])

    def coarser_inputs(self, wrapper: Wrapper) -> list[tuple[Wrapper, KernelSpec]]:
        """``wrapper`` with 0, 1, 2... low input bits dropped, for as long as the budget allows."""
        found = [(wrapper, self.spec(wrapper))]
        for dropped in range(1, wrapper.port.bits - 1):
            coarser = replace(wrapper, dropped_bits=dropped)
            spec = self.spec(coarser)
            if spec.floor.max() > _MOST_FLOOR:
                break
            found.append((coarser, spec))
        return found

    def _edge(self, wrapper: Wrapper) -> Ints:
        """Sign checks where over-range inputs end up: round a plane's edge, or at 4D's corners.

        A single axis has every code checked anyway.
        """
        ends, port = wrapper.coordinate_ranges, wrapper.port
        codes = np.array(list(product(*ends)))
        if wrapper.axes.dims == 2:
            along = np.unique(np.linspace(port.low, port.high, _EDGE_CHECKS // 4).astype(int))
            sides = np.array(list(product(along, ends[0])))
            codes = np.vstack([sides, sides[:, ::-1]])
        rows = np.column_stack([codes, np.full(len(codes), len(self.snr_points) - 1)])
        return rows if wrapper.axes.dims > 1 else rows[:0]

    def _sign_checks(self, wrapper: Wrapper) -> Samples:
        ranges = [*wrapper.coordinate_ranges, (0, len(self.snr_points) - 1)]
        if wrapper.axes.dims == 1 or code_count(ranges) <= _MOST_SIGN_CHECKS:
            rows = np.vstack(list(every_code(ranges, _MOST_SIGN_CHECKS)))
        else:
            lows, highs = np.array(ranges).T
            rows = np.random.default_rng(0).integers(
                lows, highs + 1, (_MOST_SIGN_CHECKS, len(ranges))
            )
            # Boundaries are steepest at the highest SNR, so that is where signs go wrong.
            rows[len(rows) // 4 :, -1] = highs[-1]
        rows = np.vstack([rows, self._edge(wrapper)])
        codes, index = rows[:, :-1], rows[:, -1]
        llrs = self.axis_llrs(wrapper.axes, codes * wrapper.port.step, self.n0[index])
        return _folded(wrapper, Samples.of(codes, llrs, index, 1.0), self.n0)


def awgn_problem(
    constellation: Constellation, request: Request, target: Target, table: Interface | None = None
) -> Problem:
    """Imitate ``target`` so closely that the loss against log-MAP stays within the budget.

    For one mode of a mode table, ``table`` is the whole core's interface, which fixes the formats.
    """
    noise = table.noise_format if table and request.noise_input else None
    if request.noise_input:
        snrs = NoiseScale(request.snr_db, shared_format=noise).telling_snrs()
        count = _SYMBOLS_IN_A_RANGE
    else:
        snrs = [request.snr_db[0]]
        count = (
            SYMBOLS if is_separable(constellation) else affordable_symbols(constellation, _SYMBOLS)
        )
    reference, points = target_function(constellation, target), constellation.points

    def snr_point(snr_db: float, interface: Interface | None = None) -> SnrPoint:
        trial = Trial(constellation, snr_db, count, seed=2 * request.seed, may_fade=bool(noise))
        gap = AIM * trial.allowed_gap(request.max_loss_db)
        gap += max_log_gap(trial, interface) if interface else 0
        point = SnrPoint(trial.symbols, trial.n0, trial.exact, max(log(2) * gap, 1e-12))
        return point if target == "log-map" else point.imitating(reference, fallback=1.0)

    snr_points = [snr_point(snr_db) for snr_db in snrs]
    if callable(target):
        groups = axis_groups_of_rule(points, lambda y: reference(y, snr_points[0].n0))
    else:
        groups = axis_groups(points, constellation.probabilities)
    if table:
        word = InputWord(table.input_format, table.input_format)
    else:
        word = input_word(points, snr_points, reference, request, groups)
    if request.noise_input:
        interface = request.interface(constellation, word.port, noise)
        snr_points += [snr_point(snr_db, interface) for snr_db in snrs_beyond(request)]
        snr_points.sort(key=lambda point: -point.n0)
    return Problem(constellation, request, tuple(snr_points), reference, groups, word, noise)


def _folded(wrapper: Wrapper, rows: Samples, n0: Floats) -> Samples:
    """Samples of port codes, as the kernel sees them. ``n0`` is that of each SNR point."""
    codes, gain = rows.codes, rows.gain
    if wrapper.noise:
        inverse_n0 = noise_codes(n0, len(n0), wrapper.noise.format)[rows.snr_index]
        codes, gain = np.column_stack([codes, inverse_n0]), inverse_n0 * wrapper.noise.format.step
    features, llrs = wrapper.fold_samples(codes, rows.llrs)
    return replace(rows, codes=features, llrs=llrs, gain=gain)

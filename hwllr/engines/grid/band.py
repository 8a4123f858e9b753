"""What one grid must do at the SNRs that it serves, and the rows that it is fitted on."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from math import floor, log2, sqrt

import numpy as np
from scipy.ndimage import gaussian_filter

from hwllr.design.fixed_point import Format
from hwllr.engines.grid.geometry import FULL_GAIN, Grid
from hwllr.problem.kernel_spec import KernelSpec
from hwllr.reference.metrics import CONFIDENT_LLR
from hwllr.support.arrays import Bools, Floats, Ints

# Rows along a cell's side. With fewer, the fit follows the rows and not the LLRs between them.
_ROWS_PER_CELL = 3.5
# The symbols' density is smoothed over this many deviations of the noise. The fit needs it only
# roughly, but needs it at every row.
_SMOOTHING = 0.4
# Enough sign checks to pin the grid's edge, which is all that those beyond it can reach.
_FITTED_SIGN_CHECKS = 1 << 13
# Every code along a side of a 10-bit input. Of all sides' codes, the fit sees a few for each cell.
_CODES_A_SIDE = 1024
_FITTED_EDGE_CODES = 1024


@dataclass(frozen=True, eq=False)
class SnrSpec:
    """A spec at one SNR. ``reference`` gives the LLRs for folded coordinates at any N0."""

    n0: float
    spec: KernelSpec
    reference: Callable[[Floats, float], Floats]
    gain: int = FULL_GAIN

    @cached_property
    def format_loss(self) -> float:
        """The share of the budget that the input and LLR formats take by themselves."""
        return float(self.spec.budget_used(self.spec.samples.llrs / self.spec.output_step).max())


@dataclass(frozen=True, eq=False)
class Rows:
    """``stake`` is what a nat lost on a row takes of the budget, and ``area`` is the row's share of
    the input codes. A row on the input range's edge has an ``area`` of 1."""

    codes: Ints
    llrs: Floats
    gain: Ints
    stake: Floats
    area: Floats

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class Band:
    """``snrs`` run from the lowest SNR up. ``points`` are the constellation's, not folded."""

    snrs: tuple[SnrSpec, ...]
    points: Floats
    port: Format
    _rows: dict[int, Rows] = field(default_factory=dict)

    @property
    def spec(self) -> KernelSpec:
        """That of the highest SNR, where boundaries are steepest and signs go wrong."""
        return self.snrs[-1].spec

    @property
    def signed(self) -> tuple[bool, ...]:
        return tuple(low < 0 for low, _ in self.spec.ranges)

    @property
    def deviation(self) -> float:
        """That of the noise along an axis, at the highest SNR."""
        return sqrt(self.snrs[-1].n0 / 2)

    @cached_property
    def is_zero_at_origin(self) -> Bools:
        """For each bit, whether the LLR of a symbol of zero rounds to zero."""
        top = self.snrs[-1]
        llrs = top.reference(np.zeros((1, len(self.signed))), top.n0)[0]
        return np.abs(llrs) < self.spec.output_step / 2

    def budget_fraction(self, grid: Grid) -> float:
        return max(
            snr.spec.budget_fraction(partial(grid.llr_codes, gain=snr.gain)) for snr in self.snrs
        )

    def excess_wrong(self, grid: Grid) -> float:
        """The share of the input codes that are confidently wrong, beyond the share that may be."""
        spec = self.spec
        wrong = spec.wrong_signs(partial(grid.llr_codes, gain=self.snrs[-1].gain))
        inside = (len(wrong) - len(spec.on_the_edge(wrong))) / len(spec.sign_checks)
        return max(0.0, inside - spec.wrong_share)

    def wrong_on_edge(self, grid: Grid) -> float:
        """The share of the edge's codes at which a confident LLR loses its sign."""
        codes, exact = self._edge
        agreement = grid.llr_codes(codes, self.snrs[-1].gain) * exact
        return float(((agreement <= 0) & (np.abs(exact) > CONFIDENT_LLR)).any(axis=1).mean())

    @cached_property
    def _edge(self) -> tuple[Ints, Floats]:
        """The folded codes that over-range inputs saturate to, and their LLRs."""
        top, ranges = self.snrs[-1], self.spec.ranges
        along = [np.unique(np.linspace(*ends, _CODES_A_SIDE).astype(int)) for ends in ranges]
        sides = [
            np.stack(np.meshgrid(*along[:axis], [end], *along[axis + 1 :]), axis=-1)
            for axis, ends in enumerate(ranges)
            for end in ends
            if end
        ]
        codes = np.vstack([side.reshape(-1, len(ranges)) for side in sides])
        return codes, top.reference(codes * self.port.step, top.n0)

    def rows(self, pitch: float) -> Rows:
        """Enough for a grid of ``pitch``, at the band's two ends. Near pitches share theirs."""
        half_octaves = max(0, floor(2 * log2(pitch / _ROWS_PER_CELL / self.port.step)))
        if half_octaves not in self._rows:
            ends = dict.fromkeys([self.snrs[0], self.snrs[-1]])
            spacing = int(2 ** (half_octaves / 2) + 0.5)
            parts = [self._lattice(snr, spacing, 1 / len(ends)) for snr in ends]
            self._rows[half_octaves] = Rows.joined(
                [*parts, self._beyond(parts[-1].codes), self._edge_rows()]
            )
        return self._rows[half_octaves]

    def _lattice(self, snr: SnrSpec, spacing: int, share: float) -> Rows:
        """A row at a random code in each square of ``spacing`` codes, as far as symbols reach."""
        samples, (lowest, highest) = snr.spec.samples, np.array(snr.spec.ranges).T
        reach = max(np.abs(samples.codes).max(), np.abs(self.points).max() / self.port.step)
        start = np.maximum(lowest, -int(reach))
        shape = (np.minimum(highest, int(reach)) - start) // spacing + 1
        squares = np.ravel_multi_index(tuple(((samples.codes - start) // spacing).T), shape)
        mass = np.bincount(squares, samples.weight, shape.prod()).reshape(shape)
        mass = gaussian_filter(mass, _SMOOTHING * sqrt(snr.n0 / 2) / self.port.step / spacing)
        codes = np.indices(shape).reshape(len(shape), -1).T * spacing + start
        codes += np.random.default_rng(0).integers(0, spacing, codes.shape)
        codes = np.minimum(codes, highest)
        return Rows(
            codes=codes,
            llrs=snr.reference(codes * self.port.step, snr.n0),
            gain=np.full(len(codes), snr.gain),
            stake=mass.ravel() * share / snr.spec.allowed[0],
            area=np.full(len(codes), share * np.prod(spacing / (highest - lowest + 1))),
        )

    def _beyond(self, lattice: Ints) -> Rows:
        """The sign checks outside ``lattice``."""
        checks = self.spec.sign_checks
        count = len(checks) - self.spec.edge_checks
        stride = -(-count // _FITTED_SIGN_CHECKS)
        is_outside = np.abs(checks.codes[:count]).max(axis=1) > np.abs(lattice).max()
        # Where every code is checked, a plain stride would take whole rows of them.
        is_drawn = np.random.default_rng(0).integers(0, stride, count) == 0
        taken = np.flatnonzero(is_outside & is_drawn)
        return self._sign_rows(checks.codes[taken], checks.llrs[taken], area=stride / count)

    def _edge_rows(self) -> Rows:
        codes, llrs = self._edge
        stride = -(-len(codes) // _FITTED_EDGE_CODES)
        return self._sign_rows(codes[::stride], llrs[::stride], area=1.0)

    def _sign_rows(self, codes: Ints, llrs: Floats, area: float) -> Rows:
        count, gain = len(codes), self.snrs[-1].gain
        return Rows(codes, llrs, np.full(count, gain), np.zeros(count), np.full(count, area))

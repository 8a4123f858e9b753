"""One function to be built in hardware: integer features in, LLRs out, and a budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hwllr.datapath.ranges import Ranges
from hwllr.design.fixed_point import Format
from hwllr.problem.samples import Samples
from hwllr.reference.metrics import CONFIDENT_LLR
from hwllr.support.arrays import Bools, Floats, Ints, distinct_rows

Function = Callable[[Ints], Ints | Floats]
"""``(n, features)`` codes to ``(n, bits)`` output codes."""


@dataclass(frozen=True, eq=False)
class KernelSpec:
    """``allowed`` is the loss in nats at each SNR point.

    ``sign_checks`` are spread evenly over the input port's codes, and at most ``wrong_share``
    of them may be confidently wrong. The last ``edge_checks`` are where over-range inputs
    end up, and must all have the right sign.
    """

    samples: Samples
    sign_checks: Samples
    allowed: Floats
    wrong_share: float
    ranges: Ranges
    output_frac_bits: int
    llr_format: Format
    edge_checks: int = 0

    @property
    def bit_count(self) -> int:
        return int(self.samples.llrs.shape[1])

    @property
    def output_step(self) -> float:
        return float(2.0**-self.output_frac_bits)

    @property
    def llr_limit(self) -> float:
        return self.llr_format.largest

    def thinned(self, most: int) -> "KernelSpec":
        return replace(self, samples=self.samples.thinned(most, 1 / self.allowed))

    @cached_property
    def entropy(self) -> Floats:
        """The cross-entropy of the exact LLRs, in budgets, at each SNR point."""
        return self._shares @ self.samples.entropy

    def budget_used(self, outputs: Ints | Floats) -> Floats:
        """For each SNR point, the share of its budget that ``outputs`` for ``samples`` lose."""
        return self._shares @ self._nats(outputs, self.samples.posterior).sum(axis=1) - self.entropy

    def bit_costs(self, bit: int, function: Function) -> tuple[Floats, Floats]:
        """For ways to make one bit, each a column of ``function``: two figures for each.

        They are the cross-entropy in budgets at each SNR point, and the share of wrong sign checks.
        """
        nats = self._nats(function(self.samples.codes), self.samples.posterior[:, [bit]])
        wrong = self._is_wrong(function(self.sign_checks.codes), self.sign_checks.llrs[:, [bit]])
        on_edge = wrong[len(wrong) - self.edge_checks :].sum(axis=0)
        return (self._shares @ nats).T, wrong.mean(axis=0) + self.wrong_share * on_edge

    def wrong_signs(self, function: Function) -> Ints:
        wrong = self._is_wrong(function(self.sign_checks.codes), self.sign_checks.llrs)
        return np.unique(np.flatnonzero(wrong) // self.bit_count)

    def on_the_edge(self, sign_checks: Ints) -> Ints:
        return sign_checks[sign_checks >= len(self.sign_checks) - self.edge_checks]

    def excess_wrong(self, function: Function) -> float:
        """The share of sign checks that are confidently wrong, beyond the share that may be."""
        wrong = self.wrong_signs(function)
        allowed = self.wrong_share * len(self.sign_checks)
        return max(len(wrong) - allowed, len(self.on_the_edge(wrong))) / len(self.sign_checks)

    def budget_fraction(self, function: Function) -> float:
        """The largest share of an SNR point's budget that ``function`` loses."""
        return float(self.budget_used(function(self.samples.codes)).max())

    @cached_property
    def wanted(self) -> tuple[Floats, Floats]:
        """The best output for each sample, and how much an error in it matters."""
        rows = self.samples
        gain = rows.gain[:, None]
        wanted = rows.llrs.clip(-self.llr_limit, self.llr_limit)
        stakes = (
            (rows.weight / self.allowed[rows.snr_index])[:, None]
            * gain**2
            / np.cosh(wanted / 2) ** 2
        )
        stakes += 1e-300
        # A saturated LLR is served by any larger one, so it must not pull the mean down.
        values = rows.llrs.clip(-2 * self.llr_limit, 2 * self.llr_limit) / gain / self.output_step
        return values, stakes

    @cached_property
    def floor(self) -> Floats:
        """At each SNR point, the share of the budget that any kernel must lose."""
        _, cell = distinct_rows(self.samples.codes)
        columns = zip(*(each.T for each in self.wanted), strict=True)
        ideal = [
            np.bincount(cell, stake * value) / np.bincount(cell, stake) for value, stake in columns
        ]
        return self.budget_used(np.array(ideal).T[cell])

    @cached_property
    def _shares(self) -> Floats:
        """``(SNR points, samples)``: what a nat of each sample takes of each point's budget."""
        rows = self.samples
        shares = rows.weight / self.allowed[rows.snr_index]
        return csr_array(
            (shares, (rows.snr_index, np.arange(len(rows)))), (len(self.allowed), len(rows))
        )

    def _llr_codes(self, outputs: Ints | Floats, rows: Samples) -> Floats:
        """What the core makes of the function's outputs."""
        codes = np.rint(outputs, dtype=np.float64)
        if self.output_frac_bits != self.llr_format.frac_bits or (rows.gain != 1).any():
            codes = np.floor(
                codes * (rows.gain[:, None] * self.output_step / self.llr_format.step) + 0.5
            )
        return codes.clip(-self.llr_format.high, self.llr_format.high, out=codes)

    def _nats(self, outputs: Ints | Floats, posterior: Floats) -> Floats:
        high, step = self.llr_format.high, self.llr_format.step
        codes = self._llr_codes(outputs, self.samples)
        if_one = np.logaddexp(0, np.arange(-high, high + 1) * step)
        return if_one.take(codes.astype(np.intp) + high) - codes * step * posterior

    def _is_wrong(self, outputs: Ints | Floats, exact: Floats) -> Bools:
        sides = np.sign(exact) * (np.abs(exact) > CONFIDENT_LLR)
        agreement = self._llr_codes(outputs, self.sign_checks) * sides
        wrong = agreement < -CONFIDENT_LLR / self.llr_format.step
        first = len(exact) - self.edge_checks
        wrong[first:] = (agreement[first:] <= 0) & (sides[first:] != 0)
        return wrong

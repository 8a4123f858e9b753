"""This module defines what an engine is, and the solution that it hands over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from hwllr.datapath.graph import Datapath
from hwllr.design.interface import Interface
from hwllr.design.network import Network
from hwllr.problem.problem import Problem
from hwllr.problem.sampled_mode import SampledMode
from hwllr.support.cluster import Pool
from hwllr.support.errors import InputError
from hwllr.wrapper.assembly import wrapped
from hwllr.wrapper.wrapper import Wrapper


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution is an engine's answer to a problem.

    Attributes:
        engine: The engine's name, as ``--engine`` takes it.
        shape: A phrase that tells the user what was built.
        datapath: The logic from the problem's ports to LLRs with the core's sign, not pipelined.
        budget_fraction: The share of its aim that the engine used, on its own symbols.
        networks: The networks that the datapath's markers refer to.
        notes: Sentences for the summary.
        parts: Each mode's own solution, if the modes lie side by side.
        hard_snrs_db: By a mode's index, SNRs at which its loss peaks, from the worst down.
    """

    engine: str
    shape: str
    datapath: Datapath
    budget_fraction: float = 0.0
    networks: tuple[Network, ...] = ()
    notes: tuple[str, ...] = ()
    parts: tuple["Solution", ...] = ()
    hard_snrs_db: Mapping[int, tuple[float, ...]] = field(default_factory=dict)

    def of_mode(self, index: int) -> "Solution":
        """Return the solution whose engine, shape and notes describe one mode."""
        return self.parts[index] if self.parts else self


class Engine(Protocol):
    """An engine is any module or object with this function. ``registry.py`` names them."""

    def solve(self, problem: Problem, pool: Pool) -> Solution:
        """Return the smallest solution found, or raise ``UnsuitableEngineError``."""


class UnsuitableEngineError(InputError):
    """An engine cannot take this problem. ``auto`` notes the ``verdict`` and tries the others."""

    def __init__(self, message: str, verdict: str = "too large") -> None:
        super().__init__(message)
        self.verdict = verdict


def only_mode(problem: Problem) -> SampledMode:
    """Return the symbols of a problem's one mode, for an engine that cannot share among several."""
    if len(problem.modes) > 1:
        verdict = "cannot share its logic among these modes"
        raise UnsuitableEngineError(f"this engine {verdict}", verdict)
    return problem.sampled()


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel is one way to fill a wrapper. Its two figures are as in ``KernelSpec``."""

    wrapper: Wrapper
    datapath: Datapath
    budget_fraction: float
    excess_wrong: float
    shape: str

    @cached_property
    def area(self) -> float:
        return self.wrapper.estimated_area(self.datapath)


def solution_of_kernels(
    engine: str, interface: Interface, kernels: Sequence[Kernel], *, negate: bool
) -> Solution:
    """Put a kernel for each of a mode's axis groups into its wrapper."""
    shape = "; ".join(f"{kernel.wrapper.axes.describe()}, {kernel.shape}" for kernel in kernels)
    wrappers = [kernel.wrapper for kernel in kernels]
    datapath = wrapped(interface, wrappers, [kernel.datapath for kernel in kernels], negate=negate)
    return Solution(engine, shape, datapath, max(kernel.budget_fraction for kernel in kernels))

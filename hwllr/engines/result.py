"""What an engine hands over.

An engine is a package named in ``design.request.ENGINES``, whose module ``engine`` has a function
``solve(problem, pool)`` that gives an ``EngineResult``. One whose modes can share their arithmetic
also has ``solve_modes``, which takes a ``ModesProblem``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hwllr.datapath.graph import Datapath
from hwllr.design.network import Network
from hwllr.problem.levels import Levels, as_levels
from hwllr.problem.modes import ModesProblem
from hwllr.problem.problem import Problem
from hwllr.support.errors import InputError
from hwllr.wrapper.assembly import wrapped
from hwllr.wrapper.wrapper import Wrapper


class UnsuitableEngineError(InputError):
    """An engine cannot take this problem. ``auto`` notes the ``verdict`` and tries the others."""

    def __init__(self, message: str, verdict: str = "too large") -> None:
        super().__init__(message)
        self.verdict = verdict


def required_levels(problem: ModesProblem) -> Levels:
    if levels := as_levels(problem):
        return levels
    verdict = "shares only among square QAMs with SNR ranges"
    raise UnsuitableEngineError(f"this engine {verdict}", verdict)


@dataclass(frozen=True, eq=False)
class Kernel:
    """One way to fill a wrapper."""

    wrapper: Wrapper
    datapath: Datapath
    budget_fraction: float
    excess_wrong: float
    shape: str

    @cached_property
    def area(self) -> float:
        return self.wrapper.estimated_area(self.datapath)


@dataclass(frozen=True, eq=False)
class EngineResult:
    """``datapath`` runs from the ports to LLRs with the port's sign, and is not yet pipelined."""

    shape: str
    datapath: Datapath
    budget_fraction: float = 0.0
    network: Network | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem, kernels: Sequence[Kernel], *, negate: bool) -> "EngineResult":
        """From a kernel for each of the problem's axis groups."""
        shape = "; ".join(f"{each.wrapper.axes.describe()}, {each.shape}" for each in kernels)
        wrappers, datapaths = zip(*((each.wrapper, each.datapath) for each in kernels), strict=True)
        datapath = wrapped(problem.interface, wrappers, datapaths, negate=negate)
        return cls(shape, datapath, max(each.budget_fraction for each in kernels))

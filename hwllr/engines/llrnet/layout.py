"""How a network is laid over a constellation's axes: folded, or as the paper draws it."""

from collections.abc import Sequence
from dataclasses import replace

from hwllr.constellation.separability import whole
from hwllr.datapath.ranges import Ranges
from hwllr.design.network import Network
from hwllr.engines.result import EngineResult
from hwllr.network.dyadic import DyadicNetwork, side_by_side
from hwllr.network.lowering import network_datapath
from hwllr.problem.problem import Problem
from hwllr.reference.operations import paper_neurons
from hwllr.wrapper.assembly import wrapped
from hwllr.wrapper.axes import AxisGroup
from hwllr.wrapper.wrapper import Wrapper


def paper_sizes(problem: Problem) -> tuple[int, ...]:
    return problem.request.neurons or (paper_neurons(problem.constellation),)


def groups_and_sizes(problem: Problem) -> tuple[Sequence[AxisGroup], tuple[int, ...] | None]:
    """The axis groups to train, and the fixed size of each one's network, if any.

    The paper's network is not folded. Where the axes separate, the paper finds that half of the
    first layer's weights fall to zero, so each axis is given its share of the neurons outright.
    """
    if not problem.request.paper:
        return problem.groups, problem.request.neurons
    copies = sum(len(axes.copies) for axes in problem.groups)
    if any(size % copies for size in paper_sizes(problem)):
        return [AxisGroup((whole(problem.constellation.points),))], paper_sizes(problem)
    shares = tuple(size // copies for size in paper_sizes(problem))
    return [axes.unfolded() for axes in problem.groups], shares


def network_result(
    problem: Problem,
    wrappers: Sequence[Wrapper],
    parts: Sequence[DyadicNetwork],
    *,
    budget_fraction: float,
    notes: tuple[str, ...],
) -> EngineResult:
    """From a trained network for each axis group's wrapper."""
    joint = problem.request.paper or len(wrappers) > 1
    merged, ranges = _joined(problem, wrappers, parts) if joint else (parts[0], wrappers[0].ranges)
    merged = merged.padded(paper_sizes(problem)) if problem.request.paper else merged
    if problem.request.llr_sign == "one":
        merged = replace(merged, layers=(*merged.layers[:-1], -merged.layers[-1]))
    network = merged.in_formats(ranges, wrappers[0].feature_frac_bits, wrappers[0].output_frac_bits)
    kernel = network_datapath(network, ranges, problem.products)
    return EngineResult(
        describe(problem, wrappers, network),
        wrapped(problem.interface, wrappers, [kernel], joint=joint),
        budget_fraction=budget_fraction,
        network=network,
        notes=notes,
    )


def _joined(
    problem: Problem, wrappers: Sequence[Wrapper], parts: Sequence[DyadicNetwork]
) -> tuple[DyadicNetwork, Ranges]:
    """The axis groups' networks as one joint kernel, and the ranges of its inputs."""
    dims, port = problem.constellation.dims, wrappers[0].port
    noise = [dims] if problem.noise else []
    ranges = dict.fromkeys(range(dims), (port.low, port.high))
    placed = []
    for wrapper, part in zip(wrappers, parts, strict=True):
        for copy in wrapper.axes.copies:
            ranges.update(zip([*copy.dims, *noise], wrapper.ranges, strict=True))
            placed.append((part, [*copy.dims, *noise], copy.bits))
    merged = side_by_side(placed, len(ranges), problem.constellation.bits_per_symbol)
    return merged, list(ranges.values())


def describe(problem: Problem, wrappers: Sequence[Wrapper], network: Network) -> str:
    idle = sum(int((~layer.matrix.any(axis=1)).sum()) for layer in network.layers[1:])
    layout = "the paper's shape" if problem.request.paper else wrappers[0].axes.describe()
    return f"{layout}, a {network.describe()} network" + (
        f" ({idle} of the neurons pruned away)" if idle else ""
    )

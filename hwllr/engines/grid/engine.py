"""The grid engine. Its arithmetic is the same for every constellation, so a mode costs memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import ceil, log2

from hwllr.constellation.points import Constellation
from hwllr.constellation.symmetry import Fold
from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.graph import Datapath
from hwllr.datapath.pipeline import pipelined
from hwllr.design.side_inputs import INVERSE_N0, MODE
from hwllr.engines.grid.band import Band, SnrSpec
from hwllr.engines.grid.geometry import Arithmetic, Grid
from hwllr.engines.grid.lowering import Symbol, interpolated
from hwllr.engines.grid.noise import Span, bands_of, code_of, grid_and_gain, widened
from hwllr.engines.grid.search import Candidate, smallest_grid
from hwllr.engines.result import EngineResult, UnsuitableEngineError
from hwllr.problem.choosing import fraction_limit
from hwllr.problem.modes import ModesProblem
from hwllr.problem.problem import Problem
from hwllr.support import progress
from hwllr.support.cluster import Pool
from hwllr.wrapper.axes import AxisGroup, is_separable
from hwllr.wrapper.gray_pam import as_gray_pam
from hwllr.wrapper.mode_folds import folded_signs, whole_plane
from hwllr.wrapper.wrapper import Wrapper

# Every grid that is tried is scored on these, which leave a sampling error of 1 or 2%.
_MOST_SAMPLES = 1 << 14
_MOST_SAMPLES_IN_A_RANGE = 1 << 13
# A bit more takes three adders an LLR, and saves about a quarter of the nodes.
_FRACTION_BITS = (3, 4)
# Beyond this an LLR tells a decoder nothing more, whatever its format could hold.
_SURE_LLR = 8.0
# A sign penalty is in one mode's nodes, which are only a part of the core. This makes all signs
# kept worth a fifth more area.
_SIGN_PENALTY_POWER = 0.25


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One mode, or one axis group, in one arithmetic: a grid for each band, and its top 1/N0."""

    candidates: tuple[Candidate, ...]
    tops: tuple[int | None, ...]


def solve(problem: Problem, _pool: Pool) -> EngineResult:
    _require_plane(problem.constellation)
    problem = widened(problem) if problem.noise else problem
    # Swapping coordinates would leave half of a square grid unused, and save nothing.
    groups = [
        replace(axes, folds=tuple(fold for fold in axes.folds if fold.kind == "negate"))
        for axes in problem.groups
    ]
    fits = [_fits(problem, axes, scaled=bool(problem.noise)) for axes in groups]
    where = "; ".join(axes.describe() for axes in groups)
    options = [(each, _datapath(problem, groups, each)) for each in zip(*fits, strict=True)]
    return _best(options, where, problem.request.logic_depth)


def solve_modes(problem: ModesProblem, pool: Pool) -> EngineResult:
    request = problem.requests[0]
    for constellation in problem.constellations:
        _require_plane(constellation)
    is_noisy_choice = request.engine == "auto" and INVERSE_N0 in problem.ports
    if is_noisy_choice and all(map(_is_one_dimensional, problem.constellations)):
        raise UnsuitableEngineError("every mode separates into axes", "is for 2D constellations")
    # The largest first, so that no worker is left with one of them at the end.
    order = sorted(range(len(problem)), key=lambda index: -problem.constellations[index].size)
    done = pool.run(partial(_mode_fits, problem), order)
    results = dict(progress.track(done, "fitting grids", len(problem)))
    folds, fits = zip(*(results[index] for index in range(len(problem))), strict=True)
    options = [(each, _modes_datapath(problem, folds, each)) for each in zip(*fits, strict=True)]
    return _best(options, "each mode folded by its own mirrors", request.logic_depth)


def _is_one_dimensional(constellation: Constellation) -> bool:
    return bool(as_gray_pam(constellation)) or is_separable(constellation)


def _require_plane(constellation: Constellation) -> None:
    if constellation.dims != 2:
        raise UnsuitableEngineError(
            f"a grid covers a plane, and {constellation.name} has {constellation.dims} dimensions; "
            "use --engine llrnet",
            "is for 2D constellations",
        )


def _mode_fits(modes: ModesProblem, index: int) -> tuple[tuple[Fold, ...], list[_Fitted]]:
    problem = modes.problem(index)
    n0 = problem.snr_points[0].n0
    axes = whole_plane(problem.constellation, lambda y: problem.reference(y, n0))
    problem = widened(problem) if problem.noise else problem
    return axes.folds, _fits(problem, axes, scaled=INVERSE_N0 in modes.ports)


def _fits(problem: Problem, axes: AxisGroup, *, scaled: bool) -> list[_Fitted]:
    """One for each arithmetic that is worth trying, in an order that all modes share."""
    port, llr_format = problem.port, problem.request.llr_format
    most = _MOST_SAMPLES_IN_A_RANGE if problem.noise else _MOST_SAMPLES
    wrapper, reference = Wrapper(axes, port, llr_format), partial(problem.axis_llrs, axes)
    snrs = tuple(
        SnrSpec(
            point.n0, replace(problem, snr_points=(point,)).spec(wrapper).thinned(most), reference
        )
        for point in problem.snr_points
    )
    cut = list(bands_of(snrs, port, problem.noise.format)) if problem.noise else [snrs]
    bands = [Band(each, axes.points, port) for each in cut]
    tops = tuple(
        code_of(each[-1].n0, problem.noise.format) if problem.noise else None for each in cut
    )
    # Nodes beyond the LLRs' limit keep a steep boundary straight, and a gain needs them anyway.
    limit = min(2.0 ** ceil(log2(llr_format.largest + llr_format.step)), _SURE_LLR)
    limits = [2 * limit] if scaled else [limit, 2 * limit]
    return [
        _Fitted(tuple(smallest_grid(band, arithmetic) for band in bands), tops)
        for fraction_bits, node_limit in product(_FRACTION_BITS, limits)
        for arithmetic in [Arithmetic(port, llr_format, fraction_bits, node_limit, scaled)]
    ]


def _chosen(
    builder: Builder, fits: Sequence[_Fitted], mode: int
) -> tuple[list[Grid], int, int | None]:
    """All the grids of ``fits``, and the nodes that give a symbol's grid and its gain."""
    grids: list[Grid] = []
    spans = []
    for fit in fits:
        spans.append([Span(len(grids) + number, top) for number, top in enumerate(fit.tops)])
        grids += [candidate.grid for candidate in fit.candidates]
    if INVERSE_N0 not in builder.ports:
        return grids, mode, None
    return grids, *grid_and_gain(builder, spans, mode, builder.ports[INVERSE_N0])


def _datapath(problem: Problem, groups: Sequence[AxisGroup], fits: Sequence[_Fitted]) -> Datapath:
    builder = Builder(problem.interface.ports)
    llrs: dict[int, int] = {}
    for axes, fit in zip(groups, fits, strict=True):
        wrapper = Wrapper(axes, problem.port, problem.request.llr_format)
        grids, grid, gain = _chosen(builder, [fit], builder.constant(0))
        for copy in axes.copies:
            conditions, folded = wrapper.enter(builder, copy.dims)
            magnitudes = [builder.clamp(builder.absolute(x), 0, problem.port.high) for x in folded]
            symbol = Symbol(magnitudes, list(map(builder.is_negative, folded)), grid, gain)
            own = wrapper.leave(
                builder, interpolated(builder, grids, symbol), conditions, copy.dims
            )
            llrs.update(zip(copy.bits, own, strict=True))
    negate = builder.constant(problem.request.llr_sign == "one")
    signed = [builder.negate_if(negate, llrs[bit]) for bit in sorted(llrs)]
    return builder.finish([builder.name(llr, f"llr{bit}") for bit, llr in enumerate(signed)])


def _modes_datapath(
    problem: ModesProblem, folds: Sequence[Sequence[Fold]], fits: Sequence[_Fitted]
) -> Datapath:
    builder = Builder(problem.ports)
    mode = builder.ports[MODE] if len(problem) > 1 else builder.constant(0)
    grids, grid, gain = _chosen(builder, fits, mode)
    negatives, flips = folded_signs(
        builder,
        folds,
        mode,
        bit_count=max(each.bits_per_symbol for each in problem.constellations),
        negate=problem.interface.llr_sign == "one",
    )
    coordinates = builder.inputs[:2]
    magnitudes = [builder.clamp(builder.absolute(x), 0, problem.port.high) for x in coordinates]
    llrs = interpolated(builder, grids, Symbol(magnitudes, negatives, grid, gain))
    return builder.finish(list(map(builder.negate_if, flips, llrs)))


def _best(
    options: Sequence[tuple[Sequence[_Fitted], Datapath]], where: str, logic_depth: int
) -> EngineResult:
    """The smallest of those that are good enough or, if none is, of those that come nearest."""
    listed = [([c for fit in fits for c in fit.candidates], datapath) for fits, datapath in options]
    strains = [max(each.strain for each in candidates) for candidates, _ in listed]
    limit = fraction_limit(min(strains))
    candidates, datapath = min(
        (each for each, strain in zip(listed, strains, strict=True) if strain <= limit),
        key=lambda each: (
            estimated_area(pipelined(each[1], logic_depth))
            * max(candidate.sign_penalty for candidate in each[0]) ** _SIGN_PENALTY_POWER
        ),
    )
    nodes = sum(len(each.grid.nodes) for each in candidates)
    grids = "a grid" if len(candidates) == 1 else f"{len(candidates)} grids"
    shape = f"{where}, {nodes:,} nodes in {grids}"
    used = max(each.budget_fraction for each in candidates)
    return EngineResult(shape, datapath, used, notes=_edge_notes(candidates))


def _edge_notes(candidates: Sequence[Candidate]) -> tuple[str, ...]:
    shares = [each.wrong_on_edge for each in candidates if each.wrong_on_edge]
    if not shares:
        return ()
    which = f"In {len(shares)} of the {len(candidates)} grids" if candidates[1:] else "In the grid"
    return (
        f"{which}, up to {100 * max(shares):.2g}% of the codes that over-range inputs saturate to "
        "lose the sign of a confident LLR. A far larger grid would be needed to keep them all.",
    )

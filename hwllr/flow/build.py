"""From a request to a measured design: choosing the engine, and holding it to the budget."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from hwllr.constellation.points import Constellation, require_unturned
from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.pipeline import pipelined
from hwllr.design.design import Design, Mode
from hwllr.design.fixed_point import Format
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.request import ENGINES, Request
from hwllr.engines.result import EngineResult, UnsuitableEngineError
from hwllr.flow.measure import assess
from hwllr.problem.capture import LearntChannel, learn
from hwllr.problem.problem import AIM, Problem, awgn_problem
from hwllr.problem.teacher import Labelled
from hwllr.reference.targets import Target
from hwllr.support import progress
from hwllr.support.cluster import OWN_PROCESS, Pool
from hwllr.wrapper.axes import is_separable
from hwllr.wrapper.input_word import behind
from hwllr.wrapper.mode_field import turned_back

# Two more searches absorb sampling error; a core that still misses has another cause.
ATTEMPTS = 3
# Sampling error, and errors that add up to more than their sum, explain no more than this.
NEAR_MISS = 1.3
# The estimate is good to about a tenth, so a hint needs a wider margin than that.
_CLEARLY_SMALLER = 0.75
# Beyond this many points in a plane, the network and max-log searches take a great many minutes.
_MOST_POINTS_FOR_SEARCHES = 256
_ESTIMATE = "by hwllr's estimate before synthesis"


@dataclass(frozen=True)
class _Attempt:
    """``budget_fraction`` is measured, on symbols that the engine did not see."""

    design: Design
    budget_fraction: float


def design_core(
    constellation: Constellation,
    request: Request,
    target: Target | None = None,
    capture: Labelled | None = None,
    pool: Pool = OWN_PROCESS,
) -> Design:
    """The smallest design found. It may miss the budget: its ``quality`` says."""
    if constellation.quarter_turn:
        if capture or request.loadable or callable(target):
            require_unturned(constellation, "training on your own symbols or rule")
        return _with_quarter_turn(design_core(constellation.unturned(), request, target, pool=pool))
    # One thread sums in one order, so a seed gives the same core however many cores are free.
    with threadpool_limits(1):
        channel = learn(constellation, request, capture) if capture else None
        rule = target or request.target
        problem = channel.problem if channel else awgn_problem(constellation, request, rule)
        problem = problem.tightened(1 - problem.word.bias_share)
        if request.engine in ("llrnet", "max-log") and calls_for_grid(constellation):
            progress.note("so many points may take a long time; --engine grid is far quicker")
        if request.engine == "auto":
            best = _smallest(problem, channel, pool)
        else:
            best = _within_budget(request.engine, problem, channel, pool)
        design = best.design
        if request.engine == "llrnet" and not (request.size_is_fixed or request.loadable):
            design = _with_table_hint(design, problem)
        if not channel:
            return design
        quality = replace(
            design.modes[0].quality,
            capture=channel.quality(design.demapper()),
            meets_budget=best.budget_fraction <= 1,
        )
        return replace(design, modes=(replace(design.modes[0], quality=quality),))


def calls_for_grid(constellation: Constellation) -> bool:
    """Whether it has so many points that do not separate that only a grid is quick to make."""
    return (
        constellation.dims == 2
        and constellation.size > _MOST_POINTS_FOR_SEARCHES
        and not is_separable(constellation)
    )


def engine_module(engine: str) -> Any:
    return import_module(f"hwllr.engines.{engine.replace('-', '_')}.engine")


def measured_design(
    result: EngineResult,
    constellation: Constellation,
    request: Request,
    port: Format,
    *,
    engine: str,
    attempt: int = 0,
) -> Design:
    datapath = pipelined(result.datapath, request.logic_depth)
    interface = replace(request.interface(constellation, port), latency=datapath.latency)
    networks = (result.network,) if result.network else ()
    parameters = result.network.parameters if result.network and request.loadable else ()
    demap = ModeDemapper(interface, datapath, parameters)
    mode = Mode.of(
        constellation,
        request=request,
        engine=engine,
        shape=result.shape,
        quality=assess(demap, constellation, request, attempt),
        notes=result.notes,
    )
    return Design(interface, (mode,), networks, datapath)


def _within_budget(
    engine: str, problem: Problem, channel: LearntChannel | None, pool: Pool
) -> _Attempt:
    """A near miss is the sampling error of the search's own symbols, so aim lower and go again."""
    request, tried = problem.request, []
    for attempt in range(ATTEMPTS):
        again = " again, aiming lower" if attempt else ""
        progress.note(f"searching for the smallest {engine} core{again}")
        result = engine_module(engine).solve(problem, pool)
        word = problem.word
        if word.pins != word.port:
            outer = problem.interface.with_input(word.pins)
            result = replace(result, datapath=behind(outer, word.narrowed, result.datapath))
        design = measured_design(
            result, problem.constellation, request, word.pins, engine=engine, attempt=attempt
        )
        if channel:
            used = channel.budget_fraction(design.demapper())
        else:
            used = design.modes[0].budget_used
        tried.append(_Attempt(design, used))
        if used <= 1 or result.budget_fraction > 1 or (used > NEAR_MISS and not channel):
            break
        problem = problem.tightened(AIM / min(used, NEAR_MISS))
    return min(tried, key=lambda each: each.budget_fraction)


def _with_quarter_turn(design: Design) -> Design:
    """A core for BPSK as one for π/2-BPSK."""
    mode, interface = design.modes[0], replace(design.interface, frame_parity=True)
    builder = Builder(interface.ports)
    # Spare low bits stay out of the negation.
    spare = design.datapath.unread_bits(0)
    first = builder.shift(builder.shift(builder.inputs[0], -spare), spare)
    inputs = turned_back(builder, [first, *builder.inputs[1:]], builder.constant(1))
    datapath = builder.finish(builder.inline(design.datapath, inputs))
    datapath = pipelined(datapath, mode.request.logic_depth)
    interface = replace(interface, latency=datapath.latency)
    # Negating I moves its rounding and saturation, so BPSK's figures are not quite this core's.
    demap = ModeDemapper(interface, datapath, quarter_turn=True)
    quality = assess(demap, mode.constellation, mode.request)
    mode = replace(mode, quality=quality, quarter_turn=True)
    return Design(interface, (mode,), design.networks, datapath)


def _noted(design: Design, note: str) -> Design:
    mode = design.modes[0]
    return replace(design, modes=(replace(mode, notes=(*mode.notes, note)),))


def _with_table_hint(design: Design, problem: Problem) -> Design:
    # Only a table for one axis, with no noise input, has a chance worth the time.
    if problem.noise or any(axes.dims > 1 for axes in problem.groups):
        return design
    with progress.silenced():
        table = engine_module("table").solve(problem, OWN_PROCESS)
    ratio = estimated_area(pipelined(table.datapath, problem.request.logic_depth))
    ratio /= max(estimated_area(design.datapath), 1)
    if table.budget_fraction > 1 or ratio > _CLEARLY_SMALLER:
        return design
    hint = f"A table would need about {ratio:.0%} of this area, {_ESTIMATE}: try --engine table."
    return _noted(design, hint)


def _smallest(problem: Problem, channel: LearntChannel | None, pool: Pool) -> _Attempt:
    attempts: list[_Attempt] = []
    verdicts = {}
    grid_first = calls_for_grid(problem.constellation)
    for engine in sorted(ENGINES, key=lambda each: grid_first and each != "grid"):
        if grid_first and attempts and engine != "table":
            verdicts[engine] = "not tried on so many points"
            continue
        try:
            attempts.append(attempt := _within_budget(engine, problem, channel, pool))
        except UnsuitableEngineError as error:
            verdicts[engine] = error.verdict
            continue
        verdicts[engine] = verdict(attempt.budget_fraction, estimated_area(attempt.design.datapath))
    best = min(
        attempts,
        key=lambda each: (max(each.budget_fraction, 1), estimated_area(each.design.datapath)),
    )
    if best.budget_fraction > 1:
        return best
    note = choice_note(best.design.modes[0].engine, verdicts)
    return replace(best, design=_noted(best.design, note))


def verdict(budget_fraction: float, area: float) -> str:
    if budget_fraction > 1:
        return f"loses {budget_fraction:.1f} times the budget"
    return f"{area:,.0f}"


def choice_note(chosen: str, verdicts: dict[str, str]) -> str:
    listing = "; ".join(f"{engine} {said}" for engine, said in verdicts.items())
    return f"Chose {chosen} as the smallest engine within the budget (area {_ESTIMATE}: {listing})."

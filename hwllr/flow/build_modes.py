"""From a mode table to a design: choosing the engine, and holding every mode to the budget."""

from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from hwllr.datapath.cost import estimated_area
from hwllr.design.design import Design
from hwllr.design.mode_table import ModeRow
from hwllr.design.request import ENGINES, Request
from hwllr.engines.result import UnsuitableEngineError
from hwllr.flow.build import ATTEMPTS, NEAR_MISS, choice_note, verdict
from hwllr.flow.mode_design import ModeDesigner
from hwllr.flow.mode_engines import Shared, SideBySide, Solution, Solver, can_share
from hwllr.problem.modes import ModesProblem
from hwllr.problem.problem import AIM
from hwllr.support import progress
from hwllr.support.cluster import Pool
from hwllr.wrapper.axes import is_separable

# Up to this many modes at one SNR each, separate kernels may well be smaller than shared ones, and
# searching for each takes no longer than a shared search does.
_FEW_MODES = 3


def design_modes(rows: Sequence[ModeRow], request: Request, pool: Pool) -> Design:
    """The smallest design found. It may miss the budget: its modes' ``quality`` says.

    ``request`` has the options that all rows share, and the first row's SNR.
    """
    # One thread sums in one order, so a seed gives the same core however many cores are free.
    with threadpool_limits(1):
        designer = ModeDesigner(rows, request, pool)
        if request.engine == "auto":
            return _smallest(designer, pool)
        if can_share(request.engine) and not request.size_is_fixed:
            try:
                return _within_budget(designer, Shared(request.engine), pool)
            except UnsuitableEngineError:
                pass
        return _within_budget(designer, SideBySide(request.engine), pool)


def _solved(solver: Solver, problem: ModesProblem, pool: Pool, *, again: bool = False) -> Solution:
    progress.note(f"designing the modes{' again, aiming lower' if again else ''}: {solver.name}")
    return solver.solve(problem, pool)


def _within_budget(
    designer: ModeDesigner, solver: Solver, pool: Pool, first: Solution | None = None
) -> Design:
    """A near miss is sampling error, so those modes aim lower and the engine goes again."""
    problem, tried = designer.problem, []
    solution = first or _solved(solver, problem, pool)
    for attempt in range(ATTEMPTS):
        tried.append(design := designer.measured_design(solution, attempt))
        pairs = zip(designer.indices, design.modes, strict=True)
        misses = {index: mode.budget_used for index, mode in pairs if mode.budget_used > 1}
        is_near = max(misses.values(), default=0) <= NEAR_MISS and _claimed(solution) <= 1
        if not (misses and is_near) or attempt + 1 == ATTEMPTS:
            break
        problem = problem.tightened({index: AIM / used for index, used in misses.items()})
        try:
            solution = _solved(solver, problem, pool, again=True)
        except UnsuitableEngineError:
            break
    return min(tried, key=_budget_used)


def _smallest(designer: ModeDesigner, pool: Pool) -> Design:
    """Measuring is costly, so it starts with the smallest and stops at the first that holds."""
    problem, verdicts = designer.problem, {}
    options: list[tuple[float, float, Solver, Solution]] = []
    last_resort = SideBySide("auto")
    for solver in _promising(problem):
        try:
            solution = _solved(solver, problem, pool)
        except UnsuitableEngineError as error:
            # It comes last, so with no other option there is nothing left to try.
            if solver.name == last_resort.name and not options:
                raise
            verdicts[solver.name] = error.verdict
            continue
        area = estimated_area(designer.datapath(solution))
        verdicts[solver.name] = f"{area:,.0f}"
        options.append((max(_claimed(solution), 1), area, solver, solution))
    designs: list[tuple[Design, Solver]] = []

    def measure(solver: Solver, solution: Solution | None = None) -> None:
        designs.append((design := _within_budget(designer, solver, pool, solution), solver))
        verdicts[solver.name] = _verdict(design)

    for claimed, _, solver, solution in sorted(options, key=lambda option: option[:2]):
        best_so_far = min((_rank(design)[:2] for design, _ in designs), default=None)
        if best_so_far is None or best_so_far > (claimed, False):
            measure(solver, solution)
        elif claimed > 1:
            verdicts[solver.name] = "misses the budget"
    is_untried = last_resort.name not in verdicts
    if is_untried and all(_budget_used(design) > 1 for design, _ in designs):
        measure(last_resort)
    best, chosen = min(designs, key=lambda each: _rank(each[0]))
    if _budget_used(best) > 1 or len(verdicts) == 1:
        return best
    note = choice_note(chosen.name, verdicts)
    return replace(best, modes=tuple(replace(m, notes=(*m.notes, note)) for m in best.modes))


def _promising(problem: ModesProblem) -> list[Solver]:
    solvers: list[Solver] = [Shared(engine) for engine in ENGINES if can_share(engine)]
    if problem.interface.noise_input:
        return solvers
    # A table for one axis takes a moment to make, and little else is as small.
    if all(map(is_separable, problem.constellations)):
        return [*solvers, SideBySide("table")]
    return [*solvers, SideBySide("auto")] if len(problem) <= _FEW_MODES else solvers


def _claimed(solution: Solution) -> float:
    return max(result.budget_fraction for _, result in solution.modes)


def _budget_used(design: Design) -> float:
    return max(mode.budget_used for mode in design.modes)


def _rank(design: Design) -> tuple[float, bool, float]:
    is_weak_beyond = not all(mode.quality.holds_beyond for mode in design.modes)
    return max(_budget_used(design), 1), is_weak_beyond, estimated_area(design.datapath)


def _verdict(design: Design) -> str:
    used, is_weak_beyond, area = _rank(design)
    weakness = ", but weak beyond its SNRs" if is_weak_beyond and used <= 1 else ""
    return verdict(used, area) + weakness

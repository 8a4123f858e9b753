"""This module turns an engine's solution into a design whose every mode has been measured."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hwllr.constellation.points import Constellation
from hwllr.datapath.graph import Datapath
from hwllr.datapath.software import with_fixed_inputs
from hwllr.design.budget import Budget
from hwllr.design.design import Design, Mode
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.mode_table import ModeRow
from hwllr.design.quality import Quality
from hwllr.design.side_inputs import MODE
from hwllr.engines.solution import Solution
from hwllr.flow.latency import pipelined_core
from hwllr.flow.measure import assess
from hwllr.flow.statement import Statement
from hwllr.support import progress
from hwllr.support.cluster import OWN_PROCESS, Pool


class _ModeLogic(NamedTuple):
    """A row's quality depends on just these. ``datapath`` is the part that its mode uses."""

    mode_index: int
    quarter_turn: bool
    datapath: Datapath
    loaded_weights: tuple[int, ...]


class _Job(NamedTuple):
    """A job is the measurement of one mode, in a form that a worker can take."""

    demap: ModeDemapper
    constellation: Constellation
    budget: Budget
    seed: int
    quick: bool
    hard_snrs_db: tuple[float, ...]

    def run(self) -> Quality:
        demap, constellation, budget, seed, quick, hard_snrs_db = self
        return assess(demap, constellation, budget, seed, quick=quick, hard_snrs_db=hard_snrs_db)


@dataclass
class Measurer:
    """A measurer keeps its results, so a mode whose logic has not changed is measured only once."""

    statement: Statement
    pool: Pool = OWN_PROCESS
    _qualities: dict[_ModeLogic, Quality] = field(default_factory=dict)

    def design(self, solution: Solution, attempt: int = 0) -> Design:
        """Return the measured core around ``solution``. Each ``attempt`` draws other symbols."""
        statement = self.statement
        core = pipelined_core(statement, solution)
        datapath = core.datapath
        interface = replace(statement.interface, latency=datapath.latency)
        parameters = solution.networks[0].parameters if interface.loadable else ()
        logic_by_kind: dict[tuple[int, bool], _ModeLogic] = {}
        jobs: dict[_Job, _ModeLogic] = {}
        for row, index in zip(statement.rows, statement.mode_indices, strict=True):
            mode, turn = statement.judged_mode(index), row.constellation.quarter_turn
            if (index, turn) in logic_by_kind:
                continue
            fixed = {interface.column(MODE): row.mode} if interface.mode_input else {}
            part = with_fixed_inputs(datapath, fixed, mode.constellation.bits_per_symbol)
            logic = logic_by_kind[index, turn] = _ModeLogic(index, turn, part, parameters)
            if logic not in self._qualities:
                demap = ModeDemapper(interface, part, parameters, row.mode, quarter_turn=turn)
                seed, hard = mode.request.seed + attempt, solution.hard_snrs_db.get(index, ())
                job = _Job(demap, mode.constellation, mode.budget, seed, self._is_quick, hard)
                jobs[job] = logic
        self._measure(jobs)
        modes = (
            self._mode(row, solution, logic_by_kind[index, row.constellation.quarter_turn])
            for row, index in zip(statement.rows, statement.mode_indices, strict=True)
        )
        depth = None if statement.problem.request.max_latency is None else core.logic_depth
        return Design(interface, tuple(modes), solution.networks, datapath, logic_depth=depth)

    @property
    def _is_quick(self) -> bool:
        """A table may have a hundred modes, so each is measured on fewer symbols."""
        return self.statement.interface.mode_table

    def _measure(self, jobs: dict[_Job, _ModeLogic]) -> None:
        if len(jobs) == 1:
            # In this process, the measure shows its own progress.
            ((job, logic),) = jobs.items()
            self._qualities[logic] = job.run()
            return
        progress.note("measuring every mode")
        largest_first = sorted(jobs, key=lambda job: -job.constellation.size)
        running = self.pool.run(_Job.run, largest_first)
        for job, quality in progress.track(running, "modes", len(jobs)):
            self._qualities[jobs[job]] = quality

    def _mode(self, row: ModeRow, solution: Solution, logic: _ModeLogic) -> Mode:
        described = solution.of_mode(logic.mode_index)
        return Mode.of(
            row.constellation,
            request=self.statement.judged_mode(logic.mode_index).request,
            engine=described.engine,
            shape=described.shape,
            quality=self._qualities[logic],
            notes=described.notes,
            number=row.mode if self.statement.interface.mode_table else None,
            aliases=row.aliases,
            name=row.name,
        )

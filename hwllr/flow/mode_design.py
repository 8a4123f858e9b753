"""From a mode table to an engine's problem, and from its solution to a measured design."""

from collections.abc import Sequence
from dataclasses import replace

from hwllr.constellation.points import Constellation
from hwllr.datapath.builder import Builder
from hwllr.datapath.graph import Datapath
from hwllr.datapath.pipeline import pipelined
from hwllr.datapath.software import with_fixed_inputs
from hwllr.design.design import Design, Mode
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.mode_table import ModeRow
from hwllr.design.quality import Quality
from hwllr.design.request import Request
from hwllr.design.side_inputs import INVERSE_N0, MODE, wide_noise_format
from hwllr.flow.measure import assess
from hwllr.flow.mode_engines import Solution
from hwllr.problem.modes import ModesProblem
from hwllr.problem.problem import AIM
from hwllr.problem.shared_input import shared_input_word
from hwllr.support import progress
from hwllr.support.cluster import Pool
from hwllr.wrapper.mode_field import mode_among, mode_index, turned_back, with_zeros

_Key = tuple[int, bool, Datapath]
"""A distinct row's index, whether it is turned, and the part of a datapath that it uses."""


class ModeDesigner:
    """``indices`` has each row's place in ``problem``, where identical rows are one."""

    def __init__(self, rows: Sequence[ModeRow], request: Request, pool: Pool) -> None:
        self._rows, self._pool = rows, pool
        self._datapaths: dict[Solution, Datapath] = {}
        self._qualities: dict[_Key, Quality] = {}
        keys = [_identity(row) for row in rows]
        distinct = list(dict.fromkeys(keys))
        self.indices = [distinct.index(key) for key in keys]
        firsts = [rows[keys.index(key)] for key in distinct]
        constellations = tuple(row.constellation.unturned() for row in firsts)
        requests = tuple(replace(request, snr_db=row.snr_db) for row in firsts)
        ends = [end for each in requests if each.noise_input for end in each.snr_db]
        self._word, bias_shares = shared_input_word(constellations, requests)
        interface = request.interface(
            max(constellations, key=lambda each: each.size),
            self._word.pins,
            wide_noise_format((min(ends), max(ends))) if ends else None,
        )
        self._interface = replace(
            interface,
            modes=len(rows),
            mode_table=True,
            frame_parity=any(row.constellation.quarter_turn for row in rows),
        )
        inner = self._interface.with_input(self._word.port)
        aims = tuple(AIM * (1 - share) for share in bias_shares)
        self.problem = ModesProblem(constellations, requests, inner, aims)

    def datapath(self, solution: Solution) -> Datapath:
        """The whole core's, pipelined."""
        if solution not in self._datapaths:
            self._datapaths[solution] = self._with_mode_field(solution.datapath)
        return self._datapaths[solution]

    def _with_mode_field(self, inner: Datapath) -> Datapath:
        by_number = {
            number: (row, index)
            for row, index in zip(self._rows, self.indices, strict=True)
            for number in (row.mode, *row.aliases)
        }
        builder = Builder(self._interface.ports)
        inputs = [builder.ports[name] for name in self.problem.ports if name != MODE]
        dims = self._interface.dims
        inputs[:dims] = [self._word.narrowed(builder, each) for each in inputs[:dims]]
        if self._interface.frame_parity:
            turned = {n for n, (row, _) in by_number.items() if row.constellation.quarter_turn}
            inputs = turned_back(builder, inputs, mode_among(builder, turned, max(by_number)))
        index = mode_index(builder, {n: index for n, (_, index) in by_number.items()})
        llrs = builder.inline(inner, [*inputs, index])
        erased = None
        if len({request.noise_input for request in self.problem.requests}) > 1:
            # The modes at one SNR do not multiply by 1/N0, which is how the others erase.
            erased = builder.is_zero(builder.ports[INVERSE_N0])
        counts = {n: row.constellation.bits_per_symbol for n, (row, _) in by_number.items()}
        datapath = builder.finish(with_zeros(builder, llrs, counts, erased))
        return pipelined(datapath, self.problem.requests[0].logic_depth)

    def measured_design(self, solution: Solution, attempt: int) -> Design:
        datapath = self.datapath(solution)
        interface = replace(self._interface, latency=datapath.latency)
        keys: dict[tuple[int, bool], _Key] = {}
        pieces = []
        for row, index in zip(self._rows, self.indices, strict=True):
            turn, constellation = row.constellation.quarter_turn, self.problem.constellations[index]
            if (index, turn) in keys:
                continue
            fixed = {interface.column(MODE): row.mode}
            own = with_fixed_inputs(datapath, fixed, constellation.bits_per_symbol)
            keys[index, turn] = index, turn, own
            if keys[index, turn] not in self._qualities:
                demap = ModeDemapper(interface, own, number=row.mode, quarter_turn=turn)
                pieces.append((demap, constellation, self.problem.requests[index], attempt, index))
        pieces.sort(key=lambda piece: -piece[1].size)
        progress.note("measuring every mode")
        for piece, quality in progress.track(self._pool.run(_assess, pieces), "modes", len(pieces)):
            self._qualities[keys[piece[-1], piece[0].quarter_turn]] = quality
        modes = []
        for row, index in zip(self._rows, self.indices, strict=True):
            engine, result = solution.modes[index]
            mode = Mode.of(
                row.constellation,
                request=self.problem.requests[index],
                engine=engine,
                shape=result.shape,
                quality=self._qualities[keys[index, row.constellation.quarter_turn]],
                notes=result.notes,
            )
            modes.append(replace(mode, number=row.mode, aliases=row.aliases, name=row.name))
        return Design(interface, tuple(modes), solution.networks, datapath)


def _identity(row: ModeRow) -> tuple[object, ...]:
    points, probabilities = row.constellation.points, row.constellation.probabilities
    shaping = None if probabilities is None else probabilities.tobytes()
    return points.tobytes(), shaping, row.snr_db


def _assess(piece: tuple[ModeDemapper, Constellation, Request, int, int]) -> Quality:
    return assess(*piece[:-1])

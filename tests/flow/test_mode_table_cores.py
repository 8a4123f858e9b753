import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hwllr
from hwllr.backends.rtl import verilog
from hwllr.backends.rtl.simulation.verilator import missing_tool
from hwllr.datapath.cost import estimated_area
from hwllr.design.budget import Budget
from hwllr.design.coding import pack_fields
from hwllr.design.fixed_point import Format
from hwllr.design.mode_demapper import ModeDemapper
from hwllr.design.request import Request
from hwllr.design.side_inputs import noise_format, wide_noise_format
from hwllr.design.storage import design_from_json, design_to_json
from hwllr.engines.side_by_side import SideBySide
from hwllr.engines.solution import Solution
from hwllr.engines.table import engine as table
from hwllr.flow.advice import doubts
from hwllr.flow.measure import assess, measured_snrs
from hwllr.flow.statement import state_problem
from hwllr.link.protocol import FrameCount
from hwllr.reference.metrics import Trial
from hwllr.reporting import datasheet
from hwllr.reporting.mode_tables import used_columns
from hwllr.verification.checks import verify_design
from hwllr.verification.claims import measure_modes
from hwllr.verification.vectors import axis_sweeps
from tests.designs import KINDS, unpack_fields

STORED = Path(__file__).parents[1] / "data" / "format2" / "mode_table"
ROWS = [(0, "bpsk", 2), (5, "pi/2-bpsk", 2), (9, "16qam", 10), (200, "qpsk", (-7, -4))]
SYMBOLS = np.random.default_rng(0).normal(0, 0.7, (301, 2)) @ [1, 1j]


def built(rows, **options):
    return hwllr.build(mode_table=rows, engine="table", workers=1, **options)


@pytest.fixture(scope="module")
def core():
    return built([*ROWS, (201, "16qam", 10)])


def test_each_mode_demaps_its_own_constellation_within_the_budget(core):
    assert core.meets_budget
    for mode, name, snr_db in [*ROWS[:3], (200, "qpsk", -4)]:
        bits = hwllr.load_constellation(name).bits_per_symbol

        def demap(symbols, n0, mode=mode, bits=bits):
            return core.demap(symbols, n0=n0, mode=mode)[:, :bits]

        assert hwllr.measure_loss(name, snr_db, demap, seed=99).loss_db < 0.053


def test_what_a_mode_lacks_is_zero_and_so_are_other_modes_and_erasures(core):
    every = np.arange(256)
    llrs = core.demap(np.full(256, 1.3 + 0.3j), n0=2.5, mode=every)
    counts = {int(mode): int(np.count_nonzero(llrs[mode])) for mode in every if llrs[mode].any()}
    assert counts == {0: 1, 5: 1, 9: 4, 200: 2, 201: 4}
    assert not core.demap(np.full(256, 1.3 + 0.1j), n0=np.inf, mode=every).any()


def test_a_mode_at_one_snr_ignores_the_value_of_n0(core):
    low, high = (core.demap(SYMBOLS, n0=n0, mode=9) for n0 in (3, 0.1))
    np.testing.assert_array_equal(low, high)


def test_half_pi_bpsk_follows_ts_38_211(core):
    bits = np.random.default_rng(1).integers(2, size=101)
    sent = np.exp(0.5j * np.pi * (np.arange(101) % 2)) * (1 - 2 * bits) * (1 + 1j) / np.sqrt(2)
    alone = hwllr.build("π/2-BPSK", 2, engine="table", workers=1)
    merged = hwllr.combine([hwllr.build("qpsk", 2, engine="table", workers=1), alone])
    for llrs in (
        core.demap(sent, n0=1, mode=5),
        alone.demap(sent),
        merged.demap(sent, mode=1),
        hwllr.log_map(alone.constellation, sent, 0.6),
    ):
        assert (llrs[:, 0] * (1 - 2 * bits) > 4).all()
    assert not (alone.interface.mode_input or alone.interface.output_keep)


def test_a_file_is_one_frame_however_it_is_read(core, tmp_path, monkeypatch):
    (tmp_path / "core.json").write_text(design_to_json(core.design))
    rows = [f"{each.real},{each.imag}" for each in SYMBOLS]
    (tmp_path / "in.csv").write_text("\n".join(["re,im", *rows]))
    monkeypatch.setattr("hwllr.formats.text.table._BLOCK_CHARACTERS", 1230)
    hwllr.demap_file(tmp_path, tmp_path / "in.csv", tmp_path / "out.npy", n0=1, mode=5)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), core.demap(SYMBOLS, n0=1, mode=5))


def test_identical_rows_and_identical_cores_cost_one():
    one, eight = (built([(mode, "16qam", 10) for mode in range(count)]) for count in (1, 8))
    assert estimated_area(eight.design.datapath) < estimated_area(one.design.datapath) + 3
    source = hwllr.Core(KINDS["folded"]())
    merged = hwllr.combine([source] * 8)
    assert len(merged.design.networks) == 1 and not merged.interface.output_keep
    assert estimated_area(merged.design.datapath) < estimated_area(source.design.datapath) + 12
    np.testing.assert_array_equal(merged.demap(SYMBOLS, mode=6), source.demap(SYMBOLS))


def test_an_engine_that_shares_gets_each_distinct_row_once_and_aims_lower_after_a_near_miss(
    monkeypatch,
):
    seen, solve_one = [], table.solve

    def solve(problem, pool):
        if len(problem.modes) == 1:
            return solve_one(problem, pool)
        seen.append([mode.aim for mode in problem.modes])
        # At first it overspends in one mode, and does not know.
        loose = problem.tightened({1: 1.6}) if len(seen) == 1 else problem
        return Solution("table", "shared", SideBySide(table).solve(loose, pool).datapath)

    monkeypatch.setattr(table, "solve", solve)
    monkeypatch.setattr("hwllr.flow.build.NEAR_MISS", 2)
    core = built([(3, "qpsk", 4), (8, "64qam", 15), (9, "qpsk", 4)])
    assert len(seen) == 2 and seen[1][0] == seen[0][0] and seen[1][1] < seen[0][1]
    assert core.meets_budget and {mode.shape for mode in core.design.modes} == {"shared"}


def test_a_missed_budget_names_the_mode():
    with pytest.raises(hwllr.BudgetError, match=r"mode 8: the best loss .* 4-bit input"):
        built([(8, "16qam", 8)], input_bits=4)


def test_the_faded_budget_holds_only_in_the_ranges_of_a_table(core):
    mode = core.design.modes[3]
    assert {loss.faded for loss in mode.quality.losses} == {True, False}
    assert all(loss.faded == (loss.log_map_gmi < 0.4) for loss in mode.quality.losses)
    assert "faded (GMI below 0.2 per bit)" in str(core)
    plain = KINDS["noise"]()
    quality = assess(
        plain.demapper(), plain.constellation, Budget.of(Request((-8, -7.5))), 0, quick=True
    )
    assert not any(loss.faded for loss in quality.losses)


def test_a_range_is_measured_closely_and_equals_separate_trials(core):
    snrs = measured_snrs(-6, 40)
    assert (snrs[0], snrs[-1]) == (-6, 40) and 0.3 < np.diff(snrs).min() < np.diff(snrs).max() < 0.7
    mode = core.design.modes[3]
    for stated in mode.quality.losses[::3]:
        trial = Trial(mode.constellation, stated.snr_db, mode.quality.symbols, seed=1)
        loss = trial.loss(core.design.demapper(3)(trial.symbols, trial.n0))
        assert stated.loss_db == pytest.approx(loss.loss_db, rel=0.03)


def test_a_core_that_is_weak_beyond_its_snrs_is_warned_of(core):
    class Weak(ModeDemapper):
        def __call__(self, symbols, n0=None, **fields):
            factors = np.where(self.lowest_n0 < np.reshape(n0, (-1, 1)), 1, 0.3)
            return super().__call__(symbols, n0, **fields) * factors

    assert not doubts(core.design)
    for index, lowest_n0, cause in (2, 0.05, "its own SNR"), (3, 1.5, "max-log"):
        mode, Weak.lowest_n0 = core.design.modes[index], lowest_n0
        bits = mode.constellation.bits_per_symbol
        demap = Weak(core.interface, core.design.datapath, number=mode.number, bit_count=bits)
        modes = list(core.design.modes)
        modes[index] = replace(
            mode, quality=assess(demap, mode.constellation, mode.budget, 0, quick=True)
        )
        (doubt,) = doubts(replace(core.design, modes=tuple(modes)))
        assert doubt.startswith(f"mode {mode.number}: at ") and cause in doubt


@pytest.mark.parametrize(
    ("standard", "port", "noise"),
    [("nr", (13, 9), (24, 8)), ("wifi", (13, 10), (23, 6)), ("dvb-s2", (9, 6), (0, 0))],
)
def test_the_common_formats_cost_little_at_both_ends(standard, port, noise):
    rows = hwllr.load_mode_table(standard)
    problem = state_problem(rows, Request(rows[0].snr_db)).problem
    assert problem.input_format == Format(*port)
    assert (problem.interface.noise_bits, problem.interface.noise_frac_bits) == noise
    for mode in (*problem.modes[:2], problem.modes[-1]):
        for snr_db in set(np.linspace(*mode.budget.snr_db, 7)):
            trial = mode.budget.trial(mode.constellation, snr_db, 4096)
            rounded = problem.input_format.quantise(trial.symbols) * problem.input_format.step
            llrs = hwllr.log_map(trial.constellation, rounded, trial.n0)
            assert trial.gap(llrs) < 0.2 * trial.allowed_gap(0.05)


def test_only_ranges_over_36_db_widen_the_noise_field():
    assert noise_format((-6, 30)) == Format(16, 6, signed=False)
    for low in range(-30, 11, 4):
        field = noise_format((low, low + 50))
        assert field == wide_noise_format((low, low + 50)) and field.bits <= 24
        assert field.largest > 10 ** ((low + 56) / 10) and 16 * field.step <= 10 ** (low / 10)


def test_a_field_of_three_bytes():
    fields = KINDS["mode_table"]().interface.input_fields
    codes = np.array([[-1, 2, 0xABCDE, 200]])
    assert pack_fields(fields, codes).tobytes().hex() == "ff02debc0ac8"
    np.testing.assert_array_equal(unpack_fields(fields, pack_fields(fields, codes)), codes)


def test_verify_tries_every_code_of_each_axis_in_every_mode_at_many_noise_levels():
    codes = np.concatenate(list(axis_sweeps(KINDS["mode_table"]())))
    assert set(codes[:, 3]) == {3, 4, 200}
    for mode, axis in np.ndindex(3, 2):
        own = codes[codes[:, 3] == (3, 4, 200)[mode]]
        levels = len(set(own[:, 2]))
        assert levels > 20 and len(np.unique(own[:, [axis, 2]], axis=0)) == 64 * levels


@pytest.mark.skipif(bool(missing_tool()), reason="there is no Verilator")
@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (r"(assign m_axis_tkeep = )[^;]*;", r"\1 4'hf;", "tkeep"),
        (r"(next_is_odd <= [^;]*)s_axis_tlast", r"\1 1'b0", "differs from the model"),
    ],
)
def test_verify_finds_a_wrong_tkeep_or_parity(pattern, replacement, cause, tmp_path, monkeypatch):
    monkeypatch.setattr("hwllr.verification.vectors.SAMPLE_SIZE", 1 << 12)
    design = KINDS["mode_table"]()
    (source,) = verilog.write_files(design, tmp_path)
    text, count = re.subn(pattern, replacement, source.read_text())
    assert count == 1
    source.write_text(text)
    with pytest.raises(hwllr.VerificationError, match=cause):
        verify_design(design, tmp_path, backends=["rtl"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"saturated": false}', '"saturated": false, "faded": true}', "faded is false"),
        ('"beyond": [', '"beyond": [{"snr_db": 3, "gmi": 0.1, "least_gmi": 1},', "its GMI is"),
    ],
)
def test_verify_measures_the_claims_of_a_table(old, new, cause, core):
    text = json.dumps(json.loads(design_to_json(core.design)))
    with pytest.raises(hwllr.VerificationError, match=f"mode 0 does not .* {cause}"):
        list(measure_modes(design_from_json(text.replace(old, new, 1))))


def test_the_data_sheet_has_the_ports_first_and_then_all_modes(core, tmp_path, monkeypatch):
    monkeypatch.setattr("hwllr.reporting.pictures.MAX_PLOTTED_MODES", 1)
    modes = tuple(replace(mode, name="<b>&") for mode in core.design.modes)
    (path,) = datasheet.write_files(replace(core.design, modes=modes), tmp_path)
    text = path.read_text()
    assert re.search(r'<img [^>]* alt="([^"]*)"', text)[1] == "Loss against SNR in every mode"
    assert re.findall(r"<tr><td>(\d+)</td><td>&lt;b&gt;&amp;", text.split('id="modes"')[1]) == [
        "0",
        "5",
        "9",
        "200",
        "201",
    ]
    assert text.count('<details class="mode">') == 1
    sections = re.findall(r'<h2 id="(\w+)"', text)
    assert sections[:3] == ["interface", "resources", "verification"] and "modes" in sections


def test_the_table_of_modes_leaves_out_columns_with_no_figure():
    lines = used_columns(("mode", "loss", "gap"), [("1", "0.04", "-"), ("2", "-", "-")])
    assert lines == [("mode", "loss"), ("1", "0.04"), ("2", "-")]


def test_a_link_takes_its_modcods_own_mode(monkeypatch):
    core = hwllr.build("dvb-s2", modes=[4, 16, 44], engine="table", workers=1)
    # At 6 dB the nearest mode would be 44.
    used = []
    monkeypatch.setattr(
        "hwllr.link.dvbs2.link.Dvbs2Link.run_frame",
        lambda _, snr_db, frame, demappers: used.extend(demappers) or [FrameCount(0, 0)],
    )
    with pytest.warns(hwllr.HwllrWarning, match="built for 1 dB"):
        hwllr.link.simulate_dvbs2("qpsk-1/2", 6, frames=1, demappers=core, workers=1)
    assert [entry.demapper(2, 6).rule.number for entry in used] == [16]
    for alias in (17, 18, 19):
        np.testing.assert_array_equal(core.demap(SYMBOLS, mode=alias), core.demap(SYMBOLS, mode=16))


def test_a_stored_mode_table_opens_and_demaps_as_it_did():
    core, stored = hwllr.load(STORED), np.load(STORED / "llrs.npz")
    llrs = core.demap(stored["symbols"], n0=stored["n0"], mode=stored["mode"], raw=True)
    np.testing.assert_array_equal(llrs, stored["llrs"])
    assert [(row.mode, row.aliases) for row in core.mode_table] == [(3, (131,)), (4, ()), (200, ())]
    body = json.loads((STORED / "core.json").read_text())
    body["interface"] |= {"symbols_per_clock": 1, "llrs_per_beat": 0}
    assert json.loads(design_to_json(core.design)) == body and body["format_version"] == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"number": 4', '"number": 131', "must be distinct"),
        ('"number": 4', '"number": 256', "must be distinct"),
        ('"quarter_turn": true', '"quarter_turn": false', "frame_parity does not fit"),
    ],
)
def test_a_damaged_mode_table(old, new, cause):
    with pytest.raises(hwllr.InputError, match=cause):
        design_from_json((STORED / "core.json").read_text().replace(old, new))


def test_each_step_of_a_range_is_measured_at_its_hardest_snr():
    usual, hard = measured_snrs(0, 3), measured_snrs(0, 3, [1.1, 0.9, 7.0, 0.1, 2.6])
    assert hard == [*usual[:2], 1.1, *usual[3:5], 2.6, 3]

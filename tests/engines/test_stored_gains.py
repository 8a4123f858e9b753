"""The chain with stored gains and no multiplier, which the ready-made nr and wifi have."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hwllr
from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.counts import count_operations
from hwllr.datapath.evaluate import Evaluator
from hwllr.datapath.memory import in_block_ram
from hwllr.engines.fold_chain.stored_gains.logarithm import windowed_logarithm
from hwllr.reference.metrics import Trial
from hwllr.reference.sweep import swept_losses

RTL = Path(__file__).parents[2] / "rtl"
STANDARDS = ["nr", "nr_small", "wifi"]


@cache
def ready_made(name):
    return hwllr.load(RTL / name)


@pytest.mark.parametrize("bits", [5, 9, 13, 24])
@pytest.mark.parametrize("mantissa_bits", [2, 3, 4, 5])
def test_the_logarithm_rises_and_is_as_close_as_its_mantissa_allows(bits, mantissa_bits):
    builder = Builder([(0, 2**bits - 1)])
    run = Evaluator(builder.finish([windowed_logarithm(builder, 0, mantissa_bits, 5)]))
    values = np.unique(np.geomspace(1, 2**bits - 1, 2000).astype(int))
    octaves = run(values[:, None])[:, 0] / 32
    assert (np.diff(octaves) >= 0).all()
    assert np.abs(octaves - np.log2(values)).max() <= np.log2(1 + 2**-mantissa_bits / 2) + 1 / 32


@pytest.mark.parametrize("name", STANDARDS)
def test_the_standards_need_no_hard_block(name):
    datapath = ready_made(name).design.datapath
    assert count_operations(datapath)["mul"] == 0
    assert not any(map(in_block_ram, datapath.nodes))


@pytest.mark.parametrize("name", STANDARDS)
def test_llrs_keep_growing_until_they_saturate(name):
    core, snrs = ready_made(name), np.arange(0, 40.1, 2)
    for row in core.mode_table:
        symbols = np.full(len(snrs), 0.1 + 0.1j)
        first_bits = np.abs(core.demap(symbols, n0=10 ** (-snrs / 10), mode=row.mode)[::2, 0])
        assert (np.diff(first_bits) >= 0).all()
        assert first_bits[-1] == 7.75


@pytest.mark.parametrize("name", STANDARDS)
def test_no_input_code_is_confidently_wrong_at_the_highest_snr(name):
    core = ready_made(name)
    port = core.interface.input_format
    symbols = np.arange(port.low, port.high + 1) * port.step * (1 + 1j)
    for row in core.mode_table:
        n0 = 10 ** (-row.snr_db[1] / 10)
        exact = hwllr.log_map(row.constellation, symbols, n0)
        llrs = core.demap(symbols, n0=n0, mode=row.mode)[:, : exact.shape[1]]
        assert not ((llrs * exact < 0) & (np.abs(llrs) > 2) & (np.abs(exact) > 2)).any()


@pytest.mark.parametrize("name", STANDARDS)
def test_the_stated_loss_is_that_of_the_peaks(name):
    # The loss is a sawtooth with narrow teeth, and a build measures only about every 0.5 dB.
    design = ready_made(name).design
    mode, demap = design.modes[-1], design.demapper(len(design.modes) - 1)
    snrs = [14, 14.5, *np.arange(15, 16.6, 0.04)]
    trials = (Trial(mode.constellation, snr_db, 1 << 15, seed=5) for snr_db in snrs)
    (losses,) = swept_losses(trials, [demap])
    stated = max(loss.loss_db for loss in mode.quality.losses if 14.5 < loss.snr_db < 17.1)
    assert max(loss.loss_db for loss in losses[2:]) <= min(1.03 * stated, mode.request.max_loss_db)


def test_the_small_core_keeps_its_fading_loss_far_below_its_budget():
    for mode in ready_made("nr_small").design.modes:
        assert mode.quality.fading.core.loss_db < 0.4 * mode.request.max_loss_db


def test_every_mode_of_nr_builds_in_one_chain_and_auto_spares_the_network_search():
    core = hwllr.build("nr", (8, 10), max_loss_db=0.2, workers=1)
    assert len(core.design.modes) == 7
    assert all("stored gains" in mode.shape for mode in core.design.modes)
    assert "llrnet not tried" in core.design.modes[0].notes[-1]
    for row in core.mode_table:

        def demap(symbols, n0, row=row):
            return core.demap(symbols, n0=n0, mode=row.mode)[:, : row.constellation.bits_per_symbol]

        loss = hwllr.measure_loss(row.constellation, 9.3, demap, symbols=1 << 14, seed=77)
        assert loss.loss_db <= 0.2 or loss.saturated


def test_a_looser_budget_gives_a_smaller_core_that_keeps_its_signs():
    tight, loose = (
        hwllr.build("nr", (0, 36), modes=["16qam"], max_loss_db=budget, engine="table").design
        for budget in (0.05, 1)
    )
    assert estimated_area(loose.datapath) < 0.9 * estimated_area(tight.datapath)
    assert loose.modes[0].quality.confidently_wrong < 0.003

"""This benchmark sets ``nr``, ``nr_small`` and ``wifi`` beside the demapper that engineers write.

Run it as ``python -m benchmarks.conventional [CASE ...]``. The case ``cores`` measures the ready-
made cores, and the conventional Verilog in ``peers/`` by simulating it. The case ``placements``
routes ``nr`` with several seeds. The case ``build`` times a verified ``hwllr build nr``, beside
that of the release whose ``nr`` had networks.
"""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hwllr
from benchmarks import hardware
from benchmarks.common import (
    FRESH_SEED,
    NETWORK_RELEASE,
    ROOT,
    built,
    chosen_cases,
    released_build,
    table,
    verdict,
)
from hwllr.backends.rtl.verilog import verilog_text
from hwllr.design.budget import Budget
from hwllr.design.coding import input_codes
from hwllr.reference.fading import FadingTrial, working_snr_db
from hwllr.reference.sweep import swept_losses
from hwllr.reporting.synthesis import synthesise

PEERS = Path(__file__).parent / "peers"
PEER_LATENCY = 11
# The conventional demapper reads 12 of the 13 bits of I and Q that nr has.
PEER_INPUT_LIMIT = 2047
QAM_MODES = {"16qam": 2, "64qam": 3, "256qam": 4, "1024qam": 6}
SYMBOLS = 1 << 16
# The loss is a sawtooth whose teeth are about 0.19 dB wide. This step meets every part of them.
SNR_STEP_DB = 0.07
SWEPT_SYMBOLS = 1 << 15
ROUTER_SEEDS = range(1, 6)

Demap = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def simulated_peer(nr: hwllr.Core, symbols: np.ndarray, n0: np.ndarray, mode: int) -> np.ndarray:
    """Return the LLRs of the conventional Verilog, from Icarus. Its other formats are ``nr``'s."""
    codes = input_codes(nr.interface, symbols, n0=n0, mode=mode)
    i, q, inverse_n0, modes = codes.astype(np.int64).T[:4]
    i, q = (axis.clip(-PEER_INPUT_LIMIT, PEER_INPUT_LIMIT) & 0xFFFF for axis in (i, q))
    with tempfile.TemporaryDirectory() as folder:
        words = i | q << 16 | inverse_n0 << 32 | modes << 56
        np.savetxt(Path(folder, "symbols.hex"), words, "%016x")
        sources = [PEERS / "conventional_nr.v", PEERS / "conventional_nr_driver.v"]
        size = f"-Pconventional_nr_driver.COUNT={len(words)}"
        subprocess.run(["iverilog", size, "-o", "driver", *sources], cwd=folder, check=True)
        subprocess.run(["vvp", "-n", "driver"], cwd=folder, check=True, capture_output=True)
        beats = bytes.fromhex(Path(folder, "llrs.hex").read_text())
    llr_codes = np.frombuffer(beats, np.int8).reshape(len(words), -1)[:, ::-1]
    return llr_codes * nr.interface.llr_format.step


def core_demap(core: hwllr.Core) -> Demap:
    return lambda symbols, n0, mode: core.demap(symbols, n0=n0, mode=mode).astype(np.float64)


def fading_losses(trials: dict[int, FadingTrial], demap: Demap) -> list[float]:
    """Return the fading loss in dB of each mode in ``trials``."""
    return [
        trial.loss(demap(trial.symbols, trial.noise, mode)[:, : trial.exact.shape[1]]).loss_db
        for mode, trial in trials.items()
    ]


def worst_on_awgn(core: hwllr.Core) -> tuple[float, float]:
    """Return the worst loss in dB, and the largest share of the budget, over all modes and SNRs."""
    worst_db = worst_share = 0.0
    for row, mode in zip(core.mode_table, core.design.modes, strict=True):
        budget, (low, high) = Budget.of(mode.request, table_row=True), row.snr_db
        # Log-MAP's curve must begin below the range, for the losses at its low end.
        snrs = [low - 1, *np.arange(low, high, SNR_STEP_DB).tolist(), high]
        trials = (budget.trial(row.constellation, snr, SWEPT_SYMBOLS, FRESH_SEED) for snr in snrs)

        def demap(symbols, n0, row=row):
            return core_demap(core)(symbols, n0, row.mode)[:, : row.constellation.bits_per_symbol]

        losses = swept_losses(trials, [demap])[0][1:]
        worst_db = max(worst_db, *(loss.loss_db for loss in losses if loss.in_db), 0)
        worst_share = max(worst_share, *map(budget.used_by, losses))
    return worst_db, worst_share


def figures_of(text: str, top: str) -> hardware.Figures:
    return hardware.Figures(synthesise(text, top), synthesise(text, top, family="ecp5"))


def compare_placements() -> None:
    text = verilog_text(hwllr.load(ROOT / "rtl" / "nr").design)
    clocks = [synthesise(text, "nr", family="ecp5", seed=seed).fmax_mhz for seed in ROUTER_SEEDS]
    headers = [*(f"seed {seed}" for seed in ROUTER_SEEDS), "median"]
    row = [f"{mhz:.0f}" for mhz in (*clocks, np.median(clocks))]
    table("nr's ECP5 clock in MHz, by the router's seed", headers, [row])


def compare_cores() -> None:
    cores = {name: hwllr.load(ROOT / "rtl" / name) for name in ("nr", "nr_small", "wifi")}
    points = {mode: hwllr.load_constellation(name) for name, mode in QAM_MODES.items()}
    trials = {
        mode: FadingTrial(qam, working_snr_db(qam), SYMBOLS, FRESH_SEED)
        for mode, qam in points.items()
    }
    demappers: dict[str, Demap] = {
        "conventional": partial(simulated_peer, cores["nr"]),
        "max-log, floating point": lambda symbols, n0, mode: hwllr.max_log(
            points[mode], symbols, n0
        ),
        **{name: core_demap(cores[name]) for name in ("nr_small", "nr")},
    }
    fading = {name: fading_losses(trials, demap) for name, demap in demappers.items()}
    table(
        f"Fading loss in dB at NR's working points, on {SYMBOLS:,} fresh symbols",
        ["demapper", *(f"{name} at {trials[mode].snr_db} dB" for name, mode in QAM_MODES.items())],
        [[name, *(f"{loss:.3f}" for loss in losses)] for name, losses in fading.items()],
    )
    peer = figures_of((PEERS / "conventional_nr.v").read_text(), "conventional_nr")
    figures = {name: figures_of(verilog_text(core.design), name) for name, core in cores.items()}
    nr, small = figures["nr"], figures["nr_small"]
    targets = {
        "nr": {
            "area 1,600": nr.area <= 1600,
            "no DSP or BRAM": nr.xilinx.dsp + nr.xilinx.bram == 0,
            "165 MHz": nr.mhz >= 165,
        },
        "nr_small": {
            "the conventional area": small.area <= peer.area,
            "its clock": small.mhz >= peer.mhz,
            "14 clocks": cores["nr_small"].interface.latency <= 14,
            "fading loss 0.08 dB": max(fading["nr_small"]) <= 0.08,
        },
        "wifi": {"area 2,000": figures["wifi"].area <= 2000},
    }
    rows = [["conventional", "-", PEER_LATENCY, *peer.cells]]
    for name, core in cores.items():
        worst_db, worst_share = worst_on_awgn(core)
        met = {f"budget ({worst_share:.0%} used)": worst_share <= 1} | targets[name]
        verdicts = ", ".join(f"{target} {verdict(result)}" for target, result in met.items())
        rows.append(
            [name, f"{worst_db:.3f}", core.interface.latency, *figures[name].cells, verdicts]
        )
    headers = ["core", "worst loss on AWGN, dB", "latency", *hardware.HEADERS, "targets"]
    table("Resources", headers, rows)


def compare_build_times() -> None:
    core, now = built("nr", "nr")
    if core is None:
        raise SystemExit("hwllr build nr failed")
    with tempfile.TemporaryDirectory() as folder:
        before = released_build(Path(folder, "nr"), "nr", release=NETWORK_RELEASE)
    share = now.seconds / before.seconds
    table(
        "A verified hwllr build nr",
        ["version", "seconds", "CPU seconds", "share of the time", "at most half"],
        [
            [NETWORK_RELEASE, f"{before.seconds:.0f}", f"{before.cpu_seconds:.0f}"],
            [
                "this",
                f"{now.seconds:.0f}",
                f"{now.cpu_seconds:.0f}",
                f"{share:.2f}",
                verdict(share <= 0.5),
            ],
        ],
    )


def main() -> None:
    cases = {"cores": compare_cores, "placements": compare_placements, "build": compare_build_times}
    for name in chosen_cases(cases, __doc__):
        cases[name]()


if __name__ == "__main__":
    main()

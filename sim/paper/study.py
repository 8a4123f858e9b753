"""What all experiments share: how long to run, where to run and where to write."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from matplotlib.figure import Figure

import hwllr
from hwllr.cli.common import print_table
from hwllr.link import simulate_nr
from hwllr.link.demappers import DemapperChoice
from hwllr.link.result import LinkResult
from hwllr.support.output import output_file

MODULATIONS = ("16qam", "64qam", "256qam")
CORE_LABEL = "fixed-point core"
NR_CORE = Path(__file__).parents[2] / "rtl" / "nr"

Points = list[dict[str, Any]]


@dataclass(frozen=True)
class Setting:
    """An SNR gets more than ``nr_frames`` until its margins are within ``nr_margin`` points."""

    nr_frames: int
    nr_step_db: int
    dvbs2_frames: int
    nr_margin: float = math.inf


SETTINGS = {
    "quick": Setting(20, 3, 200),
    "standard": Setting(20, 3, 200, nr_margin=0.5),
    "paper": Setting(200, 1, 1000),
}


@dataclass(frozen=True)
class Study:
    setting: Setting
    folder: Path
    force: bool
    workers: int | None
    scheduler: str | None

    def link_options(self, name: str) -> dict[str, Any]:
        """Each sweep has a result file of its own, so a second run resumes."""
        where = {"workers": self.workers, "scheduler": self.scheduler}
        return {"output": self.folder / f"{name}.json", "force": self.force, **where}

    def throughputs(
        self,
        name: str,
        modulation: str,
        snr_db: float,
        demappers: Sequence[DemapperChoice],
        **options: Any,
    ) -> Points:
        """One SNR of the PDSCH. Max-log is far from the others, so its margin may stay wider."""
        options |= self.link_options(f"{name}_{snr_db:g}dB")
        frames = self.setting.nr_frames
        if options["output"].exists() and not self.force:
            stored = json.loads(options["output"].read_text())["tallies"]
            frames = max([frames, *(tally["frames"] for tally in stored)])
        while True:
            result = simulate_nr(modulation, snr_db, frames=frames, demappers=demappers, **options)
            margins = (p["difference_margin"] for p in result.points if p["demapper"] != "max-log")
            excess = max(margin or 0 for margin in margins) / self.setting.nr_margin
            if excess <= 1:
                return relabelled(result)
            # A margin from few frames is itself uncertain, so the count at most doubles.
            frames, options["force"] = math.ceil(frames * min(1.05 * excess**2, 2)), False

    def core(self, constellation: str, **options: Any) -> Path:
        """The folder of a fixed-point core, built on the first run."""
        folder = self.folder / "cores" / constellation
        if self.force or not folder.exists():
            hwllr.build(constellation, **options).save(folder, verify=False)
        return folder

    def save_figure(self, figure: Figure, name: str) -> None:
        with output_file(self.folder / f"{name}.png", force=self.force) as scratch:
            figure.savefig(scratch, dpi=80)


def relabelled(result: LinkResult) -> Points:
    """The points of a sweep with at most one core, which is called ``CORE_LABEL``."""
    cores = result.settings["core_sha256"]
    return [p | {"demapper": CORE_LABEL} if p["demapper"] in cores else p for p in result.points]


def curve(points: Points, demapper: str, key: str) -> list[Any]:
    return [point[key] for point in points if point["demapper"] == demapper]


def differences(points: Points) -> tuple[list[str], list[list[object]]]:
    """Headers, and a row for each SNR: the first demapper's throughput, and the others' less it."""
    labels = list(dict.fromkeys(point["demapper"] for point in points))
    rows: list[list[object]] = []
    for start in range(0, len(points), len(labels)):
        first, *others = points[start : start + len(labels)]
        gaps = [f"{p['difference']:+.2f} ± {p['difference_margin']:.2f}" for p in others]
        rows.append([first["snr_db"], first["frames"], f"{first['throughput_pct']:.1f}", *gaps])
    return ["SNR dB", "frames", *labels], rows


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    click.echo(f"\n{title}\n")
    print_table(headers, rows)

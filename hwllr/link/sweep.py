"""Running a link over a list of SNRs: pieces of work, early stopping and resuming.

Frames are counted strictly in order, whichever worker finishes first. So the result is the same
for any number of workers, and a tally of the first n frames is all that resuming needs.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hwllr.design.request import SNR_LIMITS_DB
from hwllr.design.side_inputs import snr_span
from hwllr.link import result_file
from hwllr.link.demappers import LLRNET, Demapper, DemapperChoice, Entry, resolve_demappers
from hwllr.link.protocol import FrameCount, Link
from hwllr.link.result import LinkResult
from hwllr.link.statistics import Tally, Totals
from hwllr.support import progress
from hwllr.support.arrays import numeric_array
from hwllr.support.cluster import Pool, open_pool
from hwllr.support.errors import InputError, require_between, require_count, warn
from hwllr.support.paths import PathLike

MAX_POINTS = 1000
_MAX_FRAMES = 10**9
# At most this much work is lost to an interruption.
_SAVE_SECONDS = 1.0
# A core for one SNR loses several times its budget this far away.
_CORE_MISMATCH_DB = 3.0


@dataclass(frozen=True)
class _Piece:
    """All that a worker needs, so that it reads no file."""

    link: Link
    snr_db: float
    frames: range
    demappers: Sequence[Demapper]


def _run_piece(piece: _Piece) -> list[list[FrameCount]]:
    return [piece.link.run_frame(piece.snr_db, frame, piece.demappers) for frame in piece.frames]


@dataclass
class _Point:
    tally: Tally
    frames: int
    max_errors: int | None
    ahead: dict[int, list[FrameCount]] = field(default_factory=dict)

    @property
    def finished(self) -> bool:
        fewest_errors = min(totals.errors for totals in self.tally.totals)
        enough = self.max_errors is not None and fewest_errors >= self.max_errors
        return enough or self.tally.frames >= self.frames


def sweep(
    link: Link,
    snr_db: float | Iterable[float],
    *,
    frames: int,
    demappers: DemapperChoice | Iterable[DemapperChoice],
    max_errors: int | None,
    output: PathLike | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
) -> LinkResult:
    snrs = _checked_snrs(snr_db)
    require_count("--frames", frames, 1, _MAX_FRAMES)
    if max_errors is not None:
        require_count("--max-errors", max_errors, 1, _MAX_FRAMES)
    entries = resolve_demappers(demappers, link.constellation, link.settings().get("modcod"))
    settings = link.settings() | {
        "demappers": [entry.label for entry in entries],
        "core_sha256": {entry.label: entry.sha256 for entry in entries if entry.sha256},
        "max_errors": max_errors and int(max_errors),
    }
    by_snr = {snr: Tally(snr, 0, [Totals(0, 0, 0, 0)] * len(entries)) for snr in snrs}
    if output is not None:
        stored = result_file.resumable_tallies(
            Path(output), settings, snrs, frames=frames, full_amount=link.full_amount, force=force
        )
        by_snr |= {tally.snr_db: tally for tally in stored}
        if stored:
            progress.note(f"resuming {output} after {sum(each.frames for each in stored):,} frames")
    tallies = list(by_snr.values())
    _warn_of_distant_cores(link, entries, snrs)

    def save() -> None:
        if output is not None:
            result_file.save(Path(output), LinkResult(link, settings, tallies), tallies)

    with open_pool(workers=workers, scheduler=scheduler) as pool:
        save()
        saved_at = time.monotonic()
        try:
            for _ in _run(
                link, entries, [_Point(each, frames, max_errors) for each in tallies], pool
            ):
                if time.monotonic() - saved_at >= _SAVE_SECONDS:
                    save()
                    saved_at = time.monotonic()
        finally:
            save()
    return LinkResult(link, settings, tallies)


def _run(
    link: Link, entries: Sequence[Entry], points: Sequence[_Point], pool: Pool
) -> Iterator[None]:
    """Yield after each frame is counted."""
    by_snr = {point.tally.snr_db: point for point in points if not point.finished}
    trained = {}
    if by_snr and any(entry.label == LLRNET and not entry.modes for entry in entries):
        progress.note("training llrnet for each SNR")
        trained = dict(progress.track(pool.run(link.train_llrnet, by_snr), "training", len(by_snr)))

    def pieces() -> Iterator[_Piece]:
        for snr, point in by_snr.items():
            demappers = [_stored(link, entry, snr) or trained[snr] for entry in entries]
            for start in range(point.tally.frames, point.frames, link.frames_per_piece):
                if point.finished:
                    break
                stop = min(start + link.frames_per_piece, point.frames)
                yield _Piece(link, snr, range(start, stop), demappers)

    results = pool.run(_run_piece, pieces())

    def count_frames(point: _Point) -> Iterator[None]:
        while not point.finished:
            while point.tally.frames not in point.ahead:
                piece, counts = next(results)
                by_snr[piece.snr_db].ahead.update(zip(piece.frames, counts, strict=True))
            point.tally.add(point.ahead.pop(point.tally.frames))
            yield

    for number, (snr, point) in enumerate(by_snr.items(), start=1):
        progress.note(f"simulating {snr:g} dB ({number} of {len(by_snr)})")
        yield from progress.track(count_frames(point), "frames", point.frames - point.tally.frames)


def _checked_snrs(snr_db: float | Iterable[float]) -> list[float]:
    many = isinstance(snr_db, Iterable) and not isinstance(snr_db, str | np.ndarray)
    values = numeric_array(list(snr_db) if many else snr_db, "snr_db")  # type: ignore[arg-type]
    if values.dtype.kind == "c":
        raise InputError("snr_db must be real")
    # Rounding lets 0.1 + 0.2 resume a run at 0.3; adding 0 turns -0 into 0.
    snrs = sorted({round(float(value), 6) + 0.0 for value in values.ravel()})
    require_between("the number of SNRs", len(snrs), 1, MAX_POINTS)
    for snr in snrs:
        require_between("the SNR in dB", snr, *SNR_LIMITS_DB)
    return snrs


def _stored(link: Link, entry: Entry, snr_db: float) -> Demapper | None:
    if len(entry.modes) > 1:
        return entry.modes[entry.nearest_range(link.demapper_snr_db(snr_db))]
    return next(iter(entry.modes.values()), entry.formula)


def _warn_of_distant_cores(link: Link, entries: Sequence[Entry], snrs: Sequence[float]) -> None:
    cores = [entry for entry in entries if entry.modes]
    seen = {snr: link.demapper_snr_db(snr) for snr in {snrs[0], snrs[-1]}} if cores else {}
    for entry in cores:
        distance, snr, built = max(
            (max(low - value, value - high), snr, snr_span((low, high)))
            for snr, value in seen.items()
            for low, high in [entry.nearest_range(value)]
        )
        if distance > _CORE_MISMATCH_DB:
            warn(
                f"the core {entry.label} was built for {built} dB, but at {snr:g} dB this link's "
                f"demapper works at about {seen[snr]:.1f} dB"
            )

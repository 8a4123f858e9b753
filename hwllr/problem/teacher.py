"""A float network trained on received symbols and their known labels, assuming no channel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hwllr.constellation.points import Constellation, label_bits, log_probabilities
from hwllr.network.float_network import FloatNetwork
from hwllr.network.growth import growth, seed_network
from hwllr.network.objectives import CrossEntropy
from hwllr.reference.demappers import max_rule, point_llrs
from hwllr.reference.metrics import gmi
from hwllr.support.arrays import Floats, Ints, distinct_rows
from hwllr.support.errors import InputError

# With fewer, the validation set cannot tell a channel from its noise.
SYMBOLS_PER_POINT = 16
LEAST_SYMBOLS = 256
# Amplifier distortion moves the centroids less than this share; a wrong labelling far more.
_MOST_MISFIT = 0.2
# Wrong priors this far off cost 0.01 nats, which is about the default budget.
_MOST_FREQUENCY_MISFIT = 0.005
# Symbols that are 8 dB off the constellation's size have not been scaled to it.
_GAIN_LIMITS = (0.4, 2.5)
# The teacher grows until this many neurons in a row gain less than so many bits.
_PATIENCE = 4
_LEAST_GAIN = 5e-4
# As in the network search: a step's time grows with the square of the weights.
_MOST_NEURONS = 96
# Symbols are pooled into this many cells, which are still far finer than the noise.
_MOST_CELLS = 8192
# Enough to keep the signs far from the symbols, with too little weight to move the fit near them.
_SIGN_CHECKS = 1024
_SIGN_CHECK_WEIGHT = 0.01
# No capture is long enough to show a larger LLR.
_LLR_LIMIT = 10.0


@dataclass(frozen=True, eq=False)
class Labelled:
    symbols: Floats
    labels: Ints
    bit_count: int

    @property
    def zeros(self) -> Floats:
        """1 where a bit was 0."""
        return 1.0 - label_bits(self.bit_count)[self.labels]

    def take(self, rows: Ints) -> "Labelled":
        return Labelled(self.symbols[rows], self.labels[rows], self.bit_count)

    def centroids(self) -> Floats:
        """The mean symbol of each label; the origin for a label that never appears."""
        counts = np.bincount(self.labels, minlength=1 << self.bit_count)
        totals = [np.bincount(self.labels, axis, len(counts)) for axis in self.symbols.T]
        return np.array(totals).T / np.maximum(counts, 1)[:, None]


def checked_capture(
    constellation: Constellation, symbols: Floats, labels: Ints, name: str
) -> Labelled:
    """Refuse a capture that is too short, or whose labels or scale are not the constellation's."""
    least = max(LEAST_SYMBOLS, SYMBOLS_PER_POINT * constellation.size)
    if len(symbols) < least:
        raise InputError(
            f"{name} has too few symbols: {len(symbols):,}, where learning a channel for "
            f"{constellation.size} points needs at least {least:,}, and many more to do well"
        )
    misfit = f"the labels of {name} do not fit {constellation.name}"
    counts = np.bincount(labels, minlength=constellation.size)
    seen = counts > 0
    missing = np.flatnonzero(~seen)
    if constellation.probabilities is not None:
        _require_frequencies(constellation.probabilities, counts, misfit)
        # A rare point may well be absent.
        missing = missing[constellation.probabilities[missing] * len(labels) >= SYMBOLS_PER_POINT]
    if len(missing):
        bits = format(missing[0], f"0{constellation.bits_per_symbol}b")
        raise InputError(f"{misfit}: {len(missing)} never appear, such as {bits}")
    capture = Labelled(symbols.astype(np.float64), labels, constellation.bits_per_symbol)
    centroids, points = capture.centroids()[seen], constellation.points[seen]
    spread = np.sum((centroids - centroids.mean(axis=0)) ** 2) + 1e-300
    # What the centroids' own sampling noise would add is no misfit.
    scatter = np.mean((capture.symbols - capture.centroids()[labels]) ** 2) * constellation.dims
    sampling = scatter * np.sum(1 / counts[seen])
    basis = np.column_stack([points, np.ones(len(points))])
    unexplained = np.sum((centroids - basis @ np.linalg.lstsq(basis, centroids)[0]) ** 2)
    if unexplained - sampling > _MOST_MISFIT * spread or spread < 3 * sampling:
        raise InputError(
            f"{misfit}: the symbols of each label do not gather near that label's point; "
            "check the labelling (`hwllr list` has 802.11's as wifi-*), the bit order and alignment"
        )
    gain = np.sqrt(spread / np.sum((points - points.mean(axis=0)) ** 2))
    if not _GAIN_LIMITS[0] < gain < _GAIN_LIMITS[1]:
        raise InputError(
            f"the symbols of {name} are {gain:.3g} times the size of the unit-energy "
            f"constellation; pass --scale {1 / gain:.3g}"
        )
    return capture


def _require_frequencies(probabilities: Floats, counts: Ints, misfit: str) -> None:
    """The teacher learns the priors that the capture has, so they must be the constellation's."""
    total = counts.sum()
    # Sampling alone leaves a squared Hellinger distance of about (points / 4) / symbols.
    distance = np.sum((np.sqrt(counts / total) - np.sqrt(probabilities)) ** 2)
    if distance > _MOST_FREQUENCY_MISFIT + len(counts) / total:
        raise InputError(f"{misfit}: they are not sent as often as its probabilities say")


def trained_teacher(
    training: Labelled, validation: Labelled, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """Grown for as long as its GMI on ``validation`` rises."""
    objective = _objective(training, rng)
    history: list[tuple[float, FloatNetwork]] = []
    start = seed_network(objective, "relu", _MOST_NEURONS)
    for network in growth(start, lambda: objective, _MOST_NEURONS, rng):
        history.append((gmi(network(validation.symbols.T).T, validation.zeros), network))
        rates = [rate for rate, _ in history]
        if len(rates) > 2 * _PATIENCE and max(rates) < max(rates[:-_PATIENCE]) + _LEAST_GAIN:
            break
    # Among equals the later one has had longer to settle its boundaries.
    best = max(reversed(history), key=lambda entry: round(entry[0], 4))[1]
    return lambda symbols: best(symbols.T.astype(np.float32)).T.astype(np.float64)


def _objective(training: Labelled, rng: np.random.Generator) -> CrossEntropy:
    """Near symbols are pooled, for speed. Where none lie, the nearest label sets the sign."""
    symbols, step = training.symbols, 1 / 256
    while len((cells := distinct_rows(np.rint(symbols / step).astype(np.int64)))[0]) > _MOST_CELLS:
        step *= 1.2
    counts = np.bincount(cells[1])
    means = [
        np.bincount(cells[1], each) / counts for each in np.hstack([symbols, training.zeros]).T
    ]
    places, shares = np.split(np.array(means), [symbols.shape[1]])
    centroids = training.centroids()
    n0 = 2 * np.mean((symbols - centroids[training.labels]) ** 2) + 1e-6
    strays = rng.uniform(-1, 1, (_SIGN_CHECKS, symbols.shape[1])) * max(
        2.0, np.abs(centroids).max() * 1.3
    )
    # A label that never appears has no centroid to be near.
    log_seen = log_probabilities(np.isin(np.arange(len(centroids)), training.labels) * 1.0)
    targets = np.hstack(
        [
            np.log((shares + 1e-9) / (1 - shares + 1e-9)),
            point_llrs(max_rule, centroids, strays, n0, log_priors=log_seen).T,
        ]
    )
    weights = np.concatenate(
        [counts / len(symbols), np.full(_SIGN_CHECKS, _SIGN_CHECK_WEIGHT / _SIGN_CHECKS)]
    )
    return CrossEntropy.of(
        np.hstack([places, strays.T]),
        targets,
        np.broadcast_to(weights, targets.shape),
        np.ones(len(weights)),
        limit=_LLR_LIMIT,
        sign_checks=np.arange(len(weights)) >= len(counts),
    )

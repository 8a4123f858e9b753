"""Small designs of every kind with random weights, for tests that need no training."""

from dataclasses import replace
from functools import cache

import numpy as np

from hwllr.constellation.catalogue import named_constellation
from hwllr.datapath.builder import Builder
from hwllr.datapath.graph import Op
from hwllr.datapath.pipeline import pipelined
from hwllr.datapath.ranges import every_code
from hwllr.design.design import Design, Mode
from hwllr.design.fixed_point import Format
from hwllr.design.interface import Interface
from hwllr.design.network import Layer, Network, as_rows
from hwllr.design.quality import Quality
from hwllr.design.request import Request
from hwllr.network.lowering import network_datapath
from hwllr.reference.demappers import log_map, max_log
from hwllr.reference.metrics import Loss, Trial, confidently_wrong
from hwllr.wrapper.mode_field import mode_among, turned_back, with_zeros

BLANK = Interface("core", 2, 4, 6, 4, 6, 2, latency=0)


def random_network(sizes, source, activation="relu", seed=0):
    """Weights reach both ends of their range, sums tie, and activations saturate."""
    rng = np.random.default_rng(seed)
    layers = []
    for depth in range(1, len(sizes)):
        weights = rng.integers(-16, 16, (sizes[depth - 1], sizes[depth]))
        weights.flat[[0, -1]] = -16, 15
        biases = tuple(rng.integers(-16, 16, sizes[depth]).tolist())
        if depth == len(sizes) - 1:
            rest = (Format(5, 2), biases, Format(5, 3), "linear", Format(7, 2))
        elif activation == "tanh":
            rest = (Format(5, 4), biases, Format(5, 4), "tanh", Format(6, 5), Format(6, 4))
        else:
            rest = (Format(5, 4), biases, Format(5, 4), "relu", Format(5, 4, signed=False))
        layers.append(Layer(as_rows(weights), *rest))
    return Network(source, tuple(layers))


def design_from(
    builder, llrs, interface=BLANK, networks=(), names=("16qam",), logic_depth=1, rows=None
):
    """A design around ``builder``. Its quality is measured on few symbols, and is dreadful."""
    limit = interface.llr_format.high
    datapath = builder.finish([builder.clamp(llr, -limit, limit) for llr in llrs])
    datapath = pipelined(datapath, logic_depth)
    loss = Loss(10.0, 1.0, 2.0, 3.0, 0.25, saturated=False)
    quality = Quality((loss,), (loss,), 65536, 0.0, meets_budget=False)
    engine = "llrnet" if networks else "table"
    keys = ("llr_bits", "llr_frac_bits", "llr_sign", "loadable", "user_bits")
    options = {key: getattr(interface, key) for key in keys}
    request = Request(
        (6.0, 16.0) if interface.noise_input else (10.0, 10.0), engine=engine, **options
    )
    points = [tuple(map(tuple, named_constellation(name).points.tolist())) for name in names]
    modes = [
        Mode(n, p, request, engine, "random", quality) for n, p in zip(names, points, strict=True)
    ]
    if rows:
        modes = [replace(mode, **row) for mode, row in zip(modes, rows, strict=True)]
    interface = replace(interface, latency=datapath.latency)
    return measured(Design(interface, tuple(modes), tuple(networks), datapath))


def measured(design, count=4096):
    """``design`` with figures that are true, so that it can be verified."""
    port, modes = design.interface.input_format, []
    ranges = design.interface.input_ranges[: design.interface.dims]
    codes = np.random.default_rng(0).integers(port.low, port.high + 1, (count, len(ranges)))
    if 2 ** (port.bits * len(ranges)) <= count:
        codes = next(every_code(ranges, count))
    for number, mode in enumerate(design.modes):
        points, losses, rival, shares = mode.constellation, [], [], []
        for snr_db in np.unique(np.linspace(*mode.request.snr_db, 3)).tolist():
            trial = Trial(points, snr_db, count, may_fade=design.interface.mode_table)
            losses.append(trial.loss(design.demapper(number)(trial.symbols, trial.n0)))
            rival.append(trial.loss(max_log(points, trial.symbols, trial.n0)))
            llrs = design.demapper(number)(codes * port.step, trial.n0)
            exact = log_map(points, codes * port.step, trial.n0)
            shares.append(float(confidently_wrong(llrs, exact).mean()))
        met = all(loss.budget_used(mode.request.max_loss_db) <= 1 for loss in losses)
        quality = Quality(tuple(losses), tuple(rival), count, max(shares), met)
        modes.append(replace(mode, quality=quality))
    return replace(design, modes=tuple(modes))


def renamed(design, module):
    return replace(design, interface=replace(design.interface, module=module))


def unfolded(hidden=(6,), activation="relu", products="adders", **options):
    interface = replace(BLANK, **options)
    network = random_network([2, *hidden, 4], interface.input_format, activation)
    builder = Builder(interface.input_ranges)
    kernel = network_datapath(network, interface.input_ranges, products)
    return design_from(builder, builder.inline(kernel, builder.inputs), interface, [network])


def _axes(builder, network, extra=(), products="adders", index=0, axes=(0, 1)):
    """One copy of ``network`` on the magnitude of each axis; the LLRs in 38.211 order."""
    kernel = network_datapath(network, [(0, 31)] * network.input_count, products)
    per_axis = []
    for copy, axis in enumerate(axes):
        magnitude = builder.clamp(builder.absolute(axis), 0, 31)
        llrs = builder.inline(kernel, [magnitude, *extra], first_network=index, first_copy=copy)
        per_axis.append([builder.negate_if(builder.is_negative(axis), llrs[0]), *llrs[1:]])
    return [llr for pair in zip(*per_axis, strict=True) for llr in pair]


def folded(products="adders", **options):
    interface = replace(BLANK, **options)
    network = random_network([1, 3, 2], Format(5, 4, signed=False))
    builder = Builder(interface.input_ranges)
    return design_from(builder, _axes(builder, network, products=products), interface, [network])


def with_noise_input():
    interface = replace(BLANK, noise_bits=16, noise_frac_bits=6)
    network = random_network([2, 3, 2], Format(5, 4, signed=False))
    builder = Builder(interface.input_ranges)
    feature = builder.lookup(builder.clamp(builder.shift(2, -8), 0, 15), range(31, 0, -2))
    scaled = [builder.multiply(llr, 2) for llr in _axes(builder, network, [feature])]
    return design_from(
        builder, [builder.round_half_up(s, 10) for s in scaled], interface, [network]
    )


def with_modes():
    interface = replace(BLANK, modes=2)
    networks = [
        random_network([1, 2, bits], Format(5, 4, signed=False), seed=bits) for bits in (1, 2)
    ]
    builder = Builder(interface.input_ranges)
    zero = builder.constant(0)
    qpsk, qam = (_axes(builder, network, index=index) for index, network in enumerate(networks))
    first, known = (builder.less(2, builder.constant(limit)) for limit in (1, 2))
    pairs = zip([*qpsk, zero, zero], qam, strict=True)
    llrs = [builder.select(known, builder.select(first, *pair), zero) for pair in pairs]
    return design_from(builder, llrs, interface, networks, ("qpsk", "16qam"))


def with_mode_table(**options):
    """Modes 3 (also 131), 4 and 200, the last π/2-BPSK, on one network and 20 bits of 1/N0."""
    interface = replace(
        BLANK, noise_bits=20, noise_frac_bits=6, modes=3, mode_table=True, frame_parity=True
    )
    interface = replace(interface, **options)
    network = random_network([1, 3, 2], Format(5, 4, signed=False))
    builder = Builder(interface.ports)
    i, q = turned_back(builder, [0, 1], mode_among(builder, {200}, 200))
    gain = builder.shift(builder.ports["inverse_n0"], -3)
    llrs = [builder.multiply(llr, gain) for llr in _axes(builder, network, axes=(i, q))]
    llrs = [builder.shift(llr, -8) for llr in llrs]
    llrs = with_zeros(builder, llrs, {3: 4, 131: 4, 4: 2, 200: 1})
    rows = [{"number": 3, "aliases": (131,)}, {"number": 4}, {"number": 200, "quarter_turn": True}]
    return design_from(builder, llrs, interface, [network], ("16qam", "qpsk", "bpsk"), rows=rows)


def random_graph(seed, size=40, **options):
    """Every fixed operation on random operands, with no network."""
    rng = np.random.default_rng(seed)
    interface = replace(BLANK, **options)
    builder = Builder(interface.input_ranges)
    pool = list(builder.inputs)

    def pick():
        if rng.random() < 0.15:
            return builder.constant(rng.choice([0, 1, -1, 8, -32, 31, rng.integers(-99, 99)]))
        return pool[-1 - int(rng.integers(min(len(pool), 12)))]

    def count():
        return int(rng.integers(1, 6))

    def limits():
        top = (1 << count()) - 1
        choices = [(0, top), (-top, top), (-top - 1, top), (0, 1 << 20), rng.integers(-40, 40, 2)]
        return sorted(map(int, choices[rng.integers(len(choices))]))

    steps = [
        lambda: builder.add(pick(), builder.shift(pick(), count() - 1)),
        lambda: builder.subtract(pick(), builder.shift(pick(), count() - 1)),
        lambda: builder.subtract(builder.shift(pick(), count()), pick()),
        lambda: builder.multiply(pick(), pick()),
        lambda: builder.shift(pick(), -count()),
        lambda: builder.clamp(pick(), *limits()),
        lambda: builder.select(builder.less(pick(), pick()), pick(), pick()),
        lambda: builder.negate_if(builder.is_negative(pick()), pick()),
        lambda: builder.absolute(pick()),
        lambda: builder.subtract(pick(), builder.ones_absolute(pick())),
        lambda: builder.choose(builder.low_bits(pick(), 2), {code: pick() for code in range(4)}),
        lambda: builder.maximum(pick(), pick()),
        lambda: builder.lookup(builder.low_bits(pick(), count()), rng.integers(-50, 50, 32)),
        lambda: builder.round_half_even(pick(), count()),
    ]
    while len(pool) < size:
        node = steps[rng.integers(len(steps))]()
        if builder.nodes[node].op is not Op.CONSTANT and builder.nodes[node].width <= 24:
            pool.append(node)
    llrs = [builder.offset(builder.low_bits(node, 6), -32) for node in pool[-3:]] + [pool[-4]]
    return design_from(builder, llrs, interface, logic_depth=1 + seed % 3)


KINDS = {
    "folded": cache(folded),
    "paper": cache(lambda: unfolded(user_bits=3)),
    "two_layers": cache(lambda: unfolded((4, 3), skid_buffer=True)),
    "tanh": cache(lambda: unfolded((3,), "tanh")),
    "dsp": cache(lambda: unfolded((3,), products="multipliers", input_bits=9, llr_bits=10)),
    "noise": cache(with_noise_input),
    "modes": cache(with_modes),
    "mode_table": cache(with_mode_table),
    "loadable": cache(lambda: folded("loadable", loadable=True)),
    "no_network": cache(lambda: random_graph(1)),
}


def unpack_fields(fields, data):
    """Read rows of ``tdata`` bytes back as codes, padding included."""

    def code(row, field):
        part = row[field.offset // 8 :][: field.padded_bits // 8]
        return int.from_bytes(part.tobytes(), "little", signed=field.format.signed)

    return np.array([[code(row, field) for field in fields] for row in data])

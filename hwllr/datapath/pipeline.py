"""This module places the pipeline registers, by giving each node a stage.

Each node first goes in the earliest stage that the limit on logic depth allows. Nodes then move
later where that makes the delay lines between stages smaller.
"""

from collections.abc import Container
from itertools import pairwise
from typing import NamedTuple

from hwllr.datapath.absorption import absorbed_nodes, constant_comparison, joins_comparisons
from hwllr.datapath.graph import MAX_LATENCY, SOURCES, WIRING, Datapath, Node, Op
from hwllr.datapath.memory import LUT_INPUTS, in_block_ram
from hwllr.support.errors import InputError

# Delays are in units of one carry-chain adder with its routing.
_ADDER = 1.0
_GATE = 0.3
_LUT_PAIR = 0.6
# A multiplier fills its stage, so that synthesis can pull both registers into a DSP block.
_MULTIPLIER = 1.3
# Delays that add up to the limit itself must not exceed it by a rounding error.
_DELAY_TOLERANCE = 1e-6
# From this many registers in a row, synthesis spends a LUT on a shift register.
_SHIFT_REGISTER_DEPTH = 3
# A block RAM's data comes so late in the clock that it can only reach a register close by. If that
# register also feeds logic, it is placed near the logic instead, which costs an ECP5 5% of its
# clock. So a second register follows the first.
_REGISTERS_AFTER_BLOCK_RAM = 2
# Yosys builds a narrower product than this from LUTs.
_LEAST_DSP_PRODUCT_BITS = 9


def delay(datapath: Datapath, node: Node) -> float:
    """Estimate the combinational delay of ``node``, in adders."""
    if node.op in SOURCES or node.op in WIRING:
        return 0.0
    if is_sign_test(datapath, node) or is_concatenation(datapath, node):
        return 0.0
    if joins_comparisons(datapath, node):
        return 0.0
    if node.op is Op.SELECT:
        return _GATE if node.width == 1 else _LUT_PAIR
    if comparison := constant_comparison(datapath, node):
        return _GATE if comparison[1].bit_count() == 1 else _ADDER
    if node.op is Op.ONES_ABSOLUTE:
        return _GATE
    if node.op is Op.CLAMP:
        return _GATE if _is_one_gate_clamp(datapath, node) else _ADDER
    if node.op is Op.LOOKUP:
        return max(_ADDER, datapath.nodes[node.args[0]].width / LUT_INPUTS)

    return _MULTIPLIER if node.op is Op.MULTIPLY else _ADDER


def is_sign_test(datapath: Datapath, node: Node) -> bool:
    """Say whether ``node`` is ``a < 0``, which is only the sign bit's wire."""
    if node.op is not Op.LESS:
        return False
    limit = datapath.nodes[node.args[1]]
    return limit.low == limit.high == 0


def is_concatenation(datapath: Datapath, node: Node) -> bool:
    """Say whether ``node`` adds a value that fits in the other's low zeros, so is only wires."""
    return node.op is Op.ADD and any(
        datapath.nodes[low_part].low >= 0
        and datapath.nodes[low_part].high < 1 << datapath.zero_bits(high_part)
        for low_part, high_part in (node.args, node.args[::-1])
    )


def _is_one_gate_clamp(datapath: Datapath, node: Node) -> bool:
    """Say whether a clamp only clears (a ReLU) or only sets all bits, as a register can."""
    source = datapath.nodes[node.args[0]]
    clears = node.low == 0 and node.high == source.high
    sets = source.low >= 0 and node.low == source.low and node.high & (node.high + 1) == 0
    return clears or sets


def _needs_two_registers(datapath: Datapath, node: Node) -> bool:
    """Say whether a clamp is two-sided or symmetric, so needs the resets of two registers."""
    source, (lowest, highest) = datapath.nodes[node.args[0]], node.values
    is_symmetric = node.signed and lowest == 1 - (1 << (node.width - 1))
    return source.low < lowest and (source.high > highest or is_symmetric)


def pipelined(datapath: Datapath, logic_depth: int = 1) -> Datapath:
    """Pipeline ``datapath``, with registered inputs and at most ``logic_depth`` adders a stage."""
    nodes = datapath.nodes
    waits = [_extra_registers(datapath, node, logic_depth) for node in nodes]
    absorbed = absorbed_nodes(datapath)
    stages = _earliest_stages(datapath, logic_depth, waits, absorbed)
    if max(stages) >= MAX_LATENCY:
        raise InputError(
            f"the logic would take {max(stages) + 1:,} clocks, and the limit is {MAX_LATENCY:,}; "
            "it needs a larger --logic-depth, or fewer operations in series"
        )
    registers = Registers(datapath, stages)
    _postpone(registers, waits, absorbed)
    for position, node in enumerate(nodes):
        # Wiring follows its operand, and so does a node that only an unused marker reads.
        if node.op in WIRING or (node.args and position not in registers.carried):
            stages[position] = max(1, *(stages[arg] for arg in node.args))
    staged = (
        Node(node.op, node.low, node.high, node.args, node.values, stage, node.name)
        for node, stage in zip(nodes, stages, strict=True)
    )
    return Datapath(tuple(staged), datapath.outputs)


def _extra_registers(datapath: Datapath, node: Node, logic_depth: int) -> dict[int, int]:
    """Map each driver that must reach ``node`` through a register to how many more it needs.

    Vendors' tools pack a multiplier into a DSP block, and a ROM into block RAM, together with the
    registers beside it, so these get them at any depth. A depth of 1 asks for the fastest clock.
    """
    if node.op in WIRING:
        return {}
    nodes, is_fastest = datapath.nodes, logic_depth == 1
    drivers = [datapath.origin(arg) for arg in node.args]
    extra = {}
    if node.op is Op.CLAMP and is_fastest and _needs_two_registers(datapath, node):
        extra = dict.fromkeys(drivers, 1)
    if in_dsp_block(datapath, node):
        # Synthesis folds a clamp's or a mux's constants into its register's set and reset. A DSP's
        # input registers have no set (AMD's UG949), so a plain register must follow.
        extra = {at: int(is_fastest and nodes[at].op in (Op.CLAMP, Op.SELECT)) for at in drivers}
    for driver in drivers:
        if in_block_ram(nodes[driver]):
            extra[driver] = _REGISTERS_AFTER_BLOCK_RAM if is_fastest else 0
        elif in_dsp_block(datapath, nodes[driver]):
            # A fully pipelined DSP has two registers after its multiplier, M and P.
            extra[driver] = int(is_fastest)
    return extra


def in_dsp_block(datapath: Datapath, node: Node) -> bool:
    """Say whether ``node`` is a multiplier that is wide enough for synthesis to use a DSP."""
    if node.op is not Op.MULTIPLY:
        return False
    widths = [datapath.nodes[arg].width - datapath.zero_bits(arg) for arg in node.args]
    return min(widths) >= 2 and sum(widths) >= _LEAST_DSP_PRODUCT_BITS


def _earliest_stages(
    datapath: Datapath, logic_depth: int, waits: list[dict[int, int]], absorbed: Container[int]
) -> list[int]:
    """Schedule each node as soon as possible. ``waits`` has each node's ``_extra_registers``."""
    limit = logic_depth + _DELAY_TOLERANCE
    stages: list[int] = []
    # A node's arrival time is the delay from the start of its stage to its result.
    arrivals: list[float] = []
    for position, (node, wait) in enumerate(zip(datapath.nodes, waits, strict=True)):
        node_delay = 0.0 if position in absorbed else delay(datapath, node)
        stage = max((stages[arg] for arg in node.args), default=0)
        start = max((arrivals[arg] for arg in node.args if stages[arg] == stage), default=0.0)
        overruns_stage = start > 0 and node_delay > 0 and start + node_delay > limit
        # Stage 0 is before the input register, so it holds no logic.
        if node.op not in SOURCES and (stage == 0 or overruns_stage):
            stage, start = stage + 1, 0.0
        earliest = max((stages[driver] + 1 + extra for driver, extra in wait.items()), default=0)
        if earliest > stage:
            stage, start = earliest, 0.0
        stages.append(stage)
        arrivals.append(start + node_delay)
    return stages


class DelayLineCost(NamedTuple):
    """A delay line takes ``luts`` shift-register LUTs, and holds ``bits`` bits in all."""

    luts: int
    bits: int


class Registers:
    """Registers describes the delay lines that carry each result to the stages that use it.

    ``carried`` maps each such node to its users, among which None stands for the output port.
    ``end`` is the stage of that port. The list ``stages`` is shared with the caller, so the costs
    follow any change to it.
    """

    def __init__(self, datapath: Datapath, stages: list[int]) -> None:
        self.datapath, self.stages = datapath, stages
        self.end = 1 + max(stages[output] for output in datapath.outputs)
        # Wiring is made again wherever it is used, so its users count as those of its origin.
        self.carried: dict[int, list[int | None]] = {}
        self._widths: dict[int, int] = {}
        nodes = datapath.nodes
        uses = [
            (arg, reader)
            for reader in datapath.needed()
            if nodes[reader].op not in WIRING
            for arg in nodes[reader].args
        ]
        for position, user in [*uses, *((output, None) for output in datapath.outputs)]:
            origin = datapath.origin(position)
            if nodes[origin].op not in (Op.CONSTANT, Op.PARAMETER):
                self.carried.setdefault(origin, []).append(user)
                width = min(nodes[origin].width, nodes[position].width)
                self._widths[origin] = max(self._widths.get(origin, 0), width)

    def taps(self, position: int) -> list[int]:
        """List the stages in which the delay line of a node is read."""
        return [self.end if user is None else self.stages[user] for user in self.carried[position]]

    def cost(self, position: int) -> DelayLineCost:
        """Return the cost of the delay line of one node."""
        # The register after a clamp has a reset, and a block RAM has its own. Neither is part of a
        # shift register.
        node = self.datapath.nodes[position]
        first = self.stages[position] + (node.op is Op.CLAMP or in_block_ram(node))
        taps, width = sorted({first, *self.taps(position)}), self._widths[position]
        shift_registers = sum(
            after - before >= _SHIFT_REGISTER_DEPTH for before, after in pairwise(taps)
        )
        return DelayLineCost(width * shift_registers, width * (taps[-1] - self.stages[position]))


def _postpone(
    registers: Registers, waits: list[dict[int, int]], absorbed: dict[int, set[int]]
) -> None:
    """Move nodes later where that saves shift registers or, failing that, flip-flops."""
    datapath, stages = registers.datapath, registers.stages
    for position in sorted(registers.carried, reverse=True):
        node = datapath.nodes[position]
        # A node that stays at least a stage before its first user keeps every path within the
        # limit.
        latest = min(
            registers.end - 1 if user is None else stages[user] - 1 - waits[user].get(position, 0)
            for user in registers.carried[position]
        )
        if position in absorbed or is_concatenation(datapath, node):
            # These are made where they are used. Each part of a concatenation then keeps a separate
            # register, with any set or reset.
            stages[position] = max(
                stages[position], min(*registers.taps(position), registers.end - 1)
            )
        if node.op is Op.INPUT or latest <= stages[position]:
            continue
        # A node takes along those that it alone absorbs, and stays with any that it shares.
        group = {position, *(arg for arg in node.args if absorbed.get(arg) == {position})}
        args = (arg for member in group for arg in datapath.nodes[member].args)
        operands = (set(map(datapath.origin, args)) - group) & registers.carried.keys()
        if not operands.isdisjoint(absorbed):
            continue
        costs = {}
        for stage in range(stages[position], latest + 1):
            for member in group:
                stages[member] = stage
            costs[stage] = _placement_cost(registers, position, operands)
        for member in group:
            stages[member] = min(costs, key=costs.__getitem__)


def _placement_cost(registers: Registers, position: int, operands: set[int]) -> tuple[float, int]:
    """Return the LUTs and then the bits of the delay lines into and out of one node."""
    result_line = registers.cost(position)
    operand_luts, bits = 0.0, result_line.bits
    for operand in operands:
        line = registers.cost(operand)
        # Logic may move later too, and its readers share its line, so only a part of that counts.
        is_logic = bool(registers.datapath.nodes[operand].args)
        operand_luts += (
            line.luts / max(2, len(registers.carried[operand])) if is_logic else line.luts
        )
        bits += line.bits
    return result_line.luts + operand_luts, bits

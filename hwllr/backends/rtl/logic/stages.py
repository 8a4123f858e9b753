"""A datapath as logic and registers that all move on one clock enable, a block for each stage."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Const, Elaboratable, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hwllr.backends.rtl.logic import operators, tables
from hwllr.backends.rtl.logic.blocks import Block
from hwllr.backends.rtl.logic.bundles import bundle, drive, members
from hwllr.backends.rtl.logic.operators import Forced, Number
from hwllr.backends.wording import describe_operation, node_label
from hwllr.datapath.graph import MARKERS, WIRING, Datapath, Node, Op
from hwllr.datapath.pipeline import delay

# A longer chain of shifts gets a wire at this interval, since expressions are walked by recursion.
_DEEPEST_WIRING = 16
_LOGIC: dict[Op, Callable[..., Number]] = {
    Op.ADD: operators.add,
    Op.SUBTRACT: operators.subtract,
    Op.MULTIPLY: operators.multiply,
    Op.LESS: operators.less,
    Op.SELECT: operators.select,
    Op.NEGATE_IF: operators.negate_if,
    Op.ABSOLUTE: operators.absolute,
    Op.ONES_ABSOLUTE: operators.ones_absolute,
}


class Datapaths(wiring.Component):
    """These are ``copies`` of a datapath side by side, which share their weights and block RAMs.

    The results and the sidebands leave ``datapath.latency`` advances after their inputs came.

    Args:
        datapath: The pipelined graph.
        copies: The number of symbols a clock.
        inputs: The name and shape of each of the datapath's inputs, in its order.
        sidebands: The names and shapes of the values that only travel with a beat.
        weights: The name and shape of each of the datapath's parameters, if it has any.
        stalls: If false, the registers have no clock enable, and ``advance`` is ignored.

    Attributes:
        inputs: In. A bundle of inputs for each copy.
        input_sidebands: In. The sidebands of the beat that enters.
        advance: In. The clock enable.
        advance_for_resets: In. The same, for the registers' synchronous sets and resets.
        weights: In. A bundle of weights for each of the two banks.
        stage_bank: In. Bit k is the bank of the beat in stage k.
        results: Out. For each copy, a bundle of the datapath's outputs in their order.
        sidebands: Out. The sidebands of the beat that leaves.
    """

    inputs: list[Any]
    input_sidebands: Any
    advance: Signal
    advance_for_resets: Signal
    weights: list[Any]
    stage_bank: Signal
    results: list[Any]
    sidebands: Any

    def __init__(
        self,
        datapath: Datapath,
        *,
        copies: int,
        inputs: Mapping[str, Shape],
        sidebands: Mapping[str, Shape],
        weights: Mapping[str, Shape],
        stalls: bool,
    ) -> None:
        self._datapath, self._stalls = datapath, stalls
        outputs = [datapath.nodes[position] for position in datapath.outputs]
        results = {
            f"result{number}": Shape(max(1, node.width), node.signed)
            for number, node in enumerate(outputs)
        }
        super().__init__(
            {
                "inputs": In(bundle(inputs)).array(copies),
                "input_sidebands": In(bundle(sidebands)),
                "advance": In(1),
                "advance_for_resets": In(1),
                "weights": In(bundle(weights)).array(2),
                "stage_bank": In(datapath.latency),
                "results": Out(bundle(results)).array(copies),
                "sidebands": Out(bundle(sidebands)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, is_parallel = Module(), len(self.inputs) > 1
        bank0, bank1 = (list(members(bank).values()) for bank in self.weights)
        shared = _Shared(
            advance=self.advance if self._stalls else None,
            advance_for_resets=self.advance_for_resets if self._stalls else None,
            tables=tables.Tables(dual_port=is_parallel),
            read_weight=lambda index, stage: Mux(
                self.stage_bank[stage], bank1[index], bank0[index]
            ),
        )
        for symbol, (inputs, results) in enumerate(zip(self.inputs, self.results, strict=True)):
            m.submodules[f"copy{symbol}"] = pipeline = _Pipeline(
                self._datapath,
                shared,
                inputs=members(inputs),
                sidebands={} if symbol else members(self.input_sidebands),
                symbol=symbol if is_parallel else None,
            )
            m.d.comb += drive(results, dict(zip(members(results), pipeline.results, strict=True)))
            if not symbol:
                m.d.comb += drive(self.sidebands, pipeline.sidebands)
        return m


def symbol_prefix(symbol: int | None) -> str:
    """Return what the names in one copy of the datapath start with. A single copy is None."""
    return "" if symbol is None else f"sym{symbol}_"


class _NodeInStage(NamedTuple):
    position: int
    stage: int


class _Load(NamedTuple):
    register: Signal
    value: Value


class _SetOrReset(NamedTuple):
    register: Signal
    forced: Forced


class _ForcedClamp(NamedTuple):
    """A clamp whose register will apply a limit to the bits ``below_sign``."""

    below_sign: Forced
    sign: Value


@dataclass
class _Stage:
    """A stage is a rank of registers and the logic in front of them.

    Attributes:
        operations: How many of each kind of operation the stage has, for its title.
        results: The registers that take the result of an operation.
        delays: The registers that only pass a value on.
        forced: The synchronous sets and resets of some of the ``results``.
    """

    block: Block
    operations: Counter[str] = field(default_factory=Counter)
    results: list[_Load] = field(default_factory=list)
    delays: list[_Load] = field(default_factory=list)
    forced: list[_SetOrReset] = field(default_factory=list)


@dataclass(frozen=True)
class _Shared:
    """All copies of a datapath have these in common.

    Attributes:
        advance: The clock enable, or None for copies that never stall.
        advance_for_resets: The same, for synchronous sets and resets.
        read_weight: Gives the weight of a number, for the symbol that is now in a stage.
        weights: The weights that some copy has already read.
    """

    advance: Value | None
    advance_for_resets: Value | None
    tables: tables.Tables
    read_weight: Callable[[int, int], Value]
    weights: dict[_NodeInStage, Number] = field(default_factory=dict)


class _Pipeline(Elaboratable):
    """This is one copy of the datapath in ``Datapaths``, with the number ``symbol`` if any.

    A node's value is made in its own stage, and is delayed as far as its readers ask. A shift is
    only wiring, so it is made again in each stage that reads it.

    Attributes:
        results: The datapath's outputs, in its last stage.
        sidebands: The ``sidebands`` that were given, in that stage.
    """

    def __init__(
        self,
        datapath: Datapath,
        shared: _Shared,
        *,
        inputs: Mapping[str, Value],
        sidebands: Mapping[str, Value],
        symbol: int | None,
    ) -> None:
        self._datapath, self._shared = datapath, shared
        self._prefix = prefix = symbol_prefix(symbol)
        self._stages = {number: _Stage(Block("")) for number in range(1, datapath.latency + 1)}
        self._forced: dict[int, _ForcedClamp] = {}
        self._names = [node_label(datapath, position) for position in range(len(datapath.nodes))]
        self._names[: len(inputs)] = inputs
        self._names = [prefix + name for name in self._names]
        self._made: dict[tuple[int, int], Number] = {
            _NodeInStage(position, 0): Number.of(datapath.nodes[position], bits)
            for position, bits in enumerate(inputs.values())
        }
        logic = [at for at in datapath.needed() if _is_logic(datapath.nodes[at])]
        # A result gets a named wire if more logic reads it before its register.
        operands = {
            _NodeInStage(datapath.origin(arg), datapath.nodes[position].stage)
            for position in logic
            for arg in datapath.nodes[position].args
        }
        clamps = [datapath.nodes[at] for at in logic if datapath.nodes[at].op is Op.CLAMP]
        for clamp in clamps:
            if self._can_clear_early(clamp):
                operands.add(_NodeInStage(datapath.origin(clamp.args[0]), clamp.stage - 1))
        for position in logic:
            key = _NodeInStage(position, datapath.nodes[position].stage)
            self._made[key] = self._computed(position, as_wire=key in operands)
        self.results = [self._at(output, datapath.latency).value for output in datapath.outputs]
        self.sidebands = {name: self._carried(name, value) for name, value in sidebands.items()}
        kind = "Stage" if symbol is None else f"Symbol {symbol}, stage"
        for number, stage in self._stages.items():
            stage.block.title = f"{kind} {number} of {datapath.latency}: {_summary(number, stage)}"
            _add_registers(stage, shared.advance, shared.advance_for_resets)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for number, stage in self._stages.items():
            m.submodules[f"stage{number}"] = stage.block
        return m

    def _carried(self, name: str, value: Value) -> Value:
        """Delay a sideband through every stage."""
        for stage in self._stages:
            value = self._delay(value, name, stage)
        return value

    def _at(self, position: int, stage: int) -> Number:
        """Return a node's value for the symbol in ``stage``."""
        nodes, chain = self._datapath.nodes, []
        while nodes[position].op in WIRING and nodes[position].low < nodes[position].high:
            chain.append(position)
            position = nodes[position].args[0]
        value = self._driver_at(position, stage)
        for depth, position in enumerate(reversed(chain), 1):
            value = _wired(nodes[position], value)
            if depth % _DEEPEST_WIRING == 0:
                if (position, stage) not in self._made:
                    block = self._stages[min(stage + 1, self._datapath.latency)].block
                    wire = block.wire(f"{self._names[position]}_in{stage}", value.bits, "wiring")
                    self._made[position, stage] = replace(value, bits=wire)
                value = self._made[position, stage]
        return value

    def _driver_at(self, position: int, stage: int) -> Number:
        """Return the value in ``stage`` of a node that is more than wiring."""
        node = self._datapath.nodes[position]
        if node.low == node.high:
            return Number.constant(node.low)
        if node.op is Op.PARAMETER:
            return self._parameter(position, stage)
        for later in range(node.stage + 1, stage + 1):
            if (position, later) not in self._made:
                self._made[position, later] = self._held(position, later)
        return self._made[position, stage]

    def _held(self, position: int, stage: int) -> Number:
        """Make the register that holds a node's value in ``stage``."""
        before, name = self._made[position, stage - 1], self._names[position]
        node = self._datapath.nodes[position]
        if stage != node.stage + 1:
            return replace(before, bits=self._delay(before.bits, name, stage))
        note = _note(self._datapath, node, before)
        if position not in self._forced:
            return replace(before, bits=self._register(before.bits, name, stage, note))
        forced, sign = self._forced[position]
        held = [self._register(forced, name, stage, note)]
        if node.signed:
            held.append(self._register(sign, f"{name}_sign", stage, "its sign"))
        return Number.of(node, Cat(held))

    def _parameter(self, position: int, stage: int) -> Number:
        node = self._datapath.nodes[position]
        weights, key = self._shared.weights, _NodeInStage(position, stage)
        if key not in weights:
            # The bank is chosen a stage early, so that a multiplier starts from registers.
            weight = self._shared.read_weight(node.values[0], max(stage - 1, 0))
            if stage:
                note = "from the symbol's bank"
                weight = self._register(weight, f"weight{node.values[0]}", stage, note)
            weights[key] = Number.of(node, weight)
        return weights[key]

    def _computed(self, position: int, *, as_wire: bool) -> Number:
        """Make a node's logic, which stands in front of the registers of the next stage."""
        node, name = self._datapath.nodes[position], self._names[position]
        stage = self._stages[node.stage + 1]
        stage.operations[describe_operation(self._datapath, node)] += 1
        args = [self._at(arg, node.stage) for arg in node.args]
        if node.op is Op.LOOKUP:
            result = self._shared.tables.lookup(
                stage.block, self._datapath, position, args[0], prefix=self._prefix
            )
            if tables.invites_retiming(self._datapath, position):
                self._pin_address(node.args[0], node.stage)
        elif node.op is Op.CLAMP:
            bits, sign = operators.clamp(node, args[0], self._cleared_early(node, name))
            if isinstance(bits, Forced) and len(bits.otherwise):
                self._forced[position] = _ForcedClamp(bits, sign)
            below_sign = operators.resized(operators.plain(bits), node.width - node.signed)
            result = Number.of(node, Cat(below_sign, sign))
        else:
            result = _LOGIC[node.op](node, *args)
        if not as_wire:
            return result
        note = _note(self._datapath, node, result)
        return replace(result, bits=stage.block.wire(name, result.bits, note))

    def _pin_address(self, position: int, stage: int) -> None:
        """Give an address's registers a power-up value, which keeps Yosys from retiming them."""
        terms = [self._datapath.origin(position)]
        for origin in terms:
            node = self._datapath.nodes[origin]
            if node.stage == stage and node.op is Op.ADD:
                terms += [at for at in map(self._datapath.origin, node.args) if at not in terms]
            elif node.stage < stage:
                for register in self._at(origin, stage).bits._rhs_signals():
                    # A Lattice flip-flop can be reset only to the value that it starts with.
                    forced = self._stages[stage].forced
                    limits = (limit.to for target, limit in forced if target is register)
                    register.attrs["init"] = Const(next(limits, 0), len(register))

    def _can_clear_early(self, clamp: Node) -> bool:
        """Say whether the register in front of a two-sided or symmetric clamp can do half of it.

        A flip-flop has a reset or a set, not both. Over two registers, each side gets one.
        """
        nodes = self._datapath.nodes
        source, origin = nodes[clamp.args[0]], nodes[self._datapath.origin(clamp.args[0])]
        slack = clamp.stage - origin.stage
        return (
            source.low < clamp.values[0]
            and (source.high > clamp.values[1] or clamp.signed)
            and operators.clears_below(clamp)
            and clamp.width > 2
            and (slack > 1 or (slack == 1 and delay(self._datapath, origin) < 1))
        )

    def _cleared_early(self, clamp: Node, name: str) -> Value | None:
        """Apply a clamp's lower limit in the register before it, if that can be done."""
        if not self._can_clear_early(clamp):
            return None
        forced = operators.cleared(clamp, self._at(clamp.args[0], clamp.stage - 1))
        self._stages[clamp.stage].operations["lower limit"] += 1
        return self._register(forced, f"{name}_floored", clamp.stage, "a clamp's lower limit")

    def _register(self, value: Value | Forced, name: str, number: int, note: str) -> Signal:
        stage = self._stages[number]
        source = value.otherwise if isinstance(value, Forced) else value
        register = stage.block.signal(f"{name}_s{number}", source.shape(), note=note)
        stage.results.append(_Load(register, source))
        if isinstance(value, Forced):
            stage.forced.append(_SetOrReset(register, value))
        return register

    def _delay(self, value: Value, name: str, number: int) -> Signal:
        register = self._stages[number].block.signal(f"{name}_s{number}", value.shape())
        self._stages[number].delays.append(_Load(register, value))
        return register


def _is_logic(node: Node) -> bool:
    return bool(node.args) and node.op not in WIRING and node.low < node.high


def _add_registers(stage: _Stage, advance: Value | None, advance_for_resets: Value | None) -> None:
    m = stage.block.m
    with stage.block.enabled_by(advance):
        m.d.sync += [register.eq(value) for register, value in stage.results + stage.delays]
    for register, forced in stage.forced:
        with m.If(forced.when if advance_for_resets is None else advance_for_resets & forced.when):
            m.d.sync += register.eq(forced.to)


def _summary(number: int, stage: _Stage) -> str:
    counts = [
        f"{count} {name}s" if count > 1 else f"1 {name}" for name, count in stage.operations.items()
    ]
    return (", ".join(counts) or ("the input registers" if number == 1 else "a delay")) + "."


def _note(datapath: Datapath, node: Node, value: Number) -> str:
    unit = f", in steps of {1 << value.shift}" if value.shift else ""
    return f"{describe_operation(datapath, node)}: {node.low} to {node.high}{unit}"


def _wired(node: Node, a: Number) -> Number:
    """Apply a node that takes no logic, such as a shift by a constant."""
    if node.op in MARKERS:
        return Number.of(node, a.bits, a.shift)
    count = node.values[0]
    if node.op is Op.SHIFT_LEFT:
        return Number.of(node, a.bits, a.shift + count)
    if node.op is Op.LOW_BITS:
        return Number.of(node, a.bits, a.shift)
    shift = max(a.shift - count, 0)
    return Number.of(node, a.field(shift + count, shift + count + node.width), shift)

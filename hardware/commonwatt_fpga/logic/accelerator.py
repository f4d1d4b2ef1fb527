"""The cores, between a queue of commands and a queue of results, behind one AXI4-Lite port."""

from amaranth.hdl import ClockSignal, Instance, Module, ResetInserter, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga import registers
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.axi import AXI_LITE, AxiPort
from commonwatt_fpga.logic.queue import Queue
from commonwatt_fpga.logic.scheduler import RESULTS_UNDER_WAY, Scheduler
from commonwatt_fpga.registers import QUEUE_WORDS, Device

LARGE_CORE_MODULE, SMALL_CORE_MODULE = "commonwatt_large_core", "commonwatt_core"


class Accelerator(wiring.Component):
    """The cores are instances of two Verilog modules, which are exported beside this one."""

    def __init__(self, cores: int) -> None:
        super().__init__({"axi": In(AXI_LITE), "busy": Out(registers.MAX_CORES)})
        self._cores = cores

    def elaborate(self, platform: object) -> Module:
        m, reset = Module(), Signal()
        m.submodules.commands = commands = ResetInserter(reset)(_HostQueue(layouts.COMMAND))
        m.submodules.results = results = ResetInserter(reset)(_HostQueue(layouts.RESULT))
        m.submodules.scheduler = scheduler = ResetInserter(reset)(Scheduler(self._cores))
        wiring.connect(m, commands.head, scheduler.commands)
        wiring.connect(m, scheduler.results, results.tail)
        m.d.sync += scheduler.has_room.eq(results.words < QUEUE_WORDS - RESULTS_UNDER_WAY)
        m.d.comb += self.busy.eq(scheduler.busy)
        for number, core in enumerate(scheduler.cores):
            module = LARGE_CORE_MODULE if number == self._cores - 1 else SMALL_CORE_MODULE
            m.submodules[f"core{number}"] = _core(m, module, core, reset)

        self._serve(m, commands, results, reset)
        return m

    def _serve(
        self, m: Module, commands: "_HostQueue", results: "_HostQueue", reset: Signal
    ) -> None:
        values = {
            Device.MAGIC: registers.MAGIC,
            Device.VERSION: registers.MAP_VERSION,
            Device.CORES: self._cores,
            Device.MAX_BUYERS: registers.MAX_BUYERS,
            Device.MAX_LOTS: registers.MAX_LOTS,
            Device.QUEUED: commands.words,
            Device.WAITING: results.words,
        }
        m.submodules.port = port = AxiPort(
            writable=[_words(Device.COMMANDS, QUEUE_WORDS), _words(Device.RESET)],
            readable=[_words(Device.RESULTS, QUEUE_WORDS), *map(_words, values)],
        )
        wiring.connect(m, wiring.flipped(self.axi), port.axi)
        write, read = port.write, port.read

        at_commands, at_reset = write.region
        queued = at_commands & (commands.words < QUEUE_WORDS)
        m.d.comb += write.accepted.eq(queued | at_reset)
        m.d.comb += commands.tail.payload.eq(write.data)
        m.d.comb += commands.tail.valid.eq(write.valid & queued)
        m.d.sync += reset.eq(write.valid & at_reset)

        at_results, *at_values = read.region
        with m.If(at_results & results.head.valid):
            m.d.comb += [read.accepted.eq(1), read.data.eq(results.head.payload)]
            m.d.comb += results.head.ready.eq(read.valid)
        for at_value, value in zip(at_values, values.values(), strict=True):
            with m.If(at_value):
                m.d.comb += [read.accepted.eq(1), read.data.eq(value)]


class _HostQueue(wiring.Component):
    """A queue that counts its words. A word reaches the head two cycles after it is counted, which
    is as soon as a host that has read the count can ask for it.
    """

    def __init__(self, shape: object) -> None:
        self._queue = Queue(shape, QUEUE_WORDS)
        super().__init__(
            {
                "tail": In(layouts.flow(shape)),
                "head": Out(stream.Signature(shape)),
                "words": Out(range(QUEUE_WORDS + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = queue = self._queue
        wiring.connect(m, wiring.flipped(self.tail), queue.tail)
        wiring.connect(m, layouts.registered(m, queue.head, "first"), wiring.flipped(self.head))
        taken = self.head.valid & self.head.ready
        with m.If(self.tail.valid & ~taken):
            m.d.sync += self.words.eq(self.words + 1)
        with m.Elif(taken & ~self.tail.valid):
            m.d.sync += self.words.eq(self.words - 1)
        return m


def _core(m: Module, module: str, pins: wiring.PureInterface, reset: Signal) -> Instance:
    core_reset = Signal(reset_less=True)
    m.d.sync += core_reset.eq(ResetSignal() | reset)
    return Instance(
        module,
        i_clk=ClockSignal(),
        i_rst=core_reset,
        i_commands__payload=pins.commands.payload,
        i_commands__valid=pins.commands.valid,
        o_finishing=pins.finishing,
        i_may_report=pins.may_report,
        o_results__payload=pins.results.payload,
        o_results__valid=pins.results.valid,
    )


def _words(address: int, count: int = 1) -> range:
    return range(address, address + 4 * count)

"""Several cores behind one AXI4-Lite port."""

from functools import reduce
from operator import or_

from amaranth.hdl import ClockSignal, Instance, Module, ResetSignal, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga import registers
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.axi import AXI_LITE, AxiPort
from commonwatt_fpga.registers import Device

CORE_MODULE = "commonwatt_core"


class Accelerator(wiring.Component):
    """The cores are instances of one Verilog module, which is exported beside this one."""

    def __init__(self, cores: int) -> None:
        super().__init__({"axi": In(AXI_LITE), "busy": Out(registers.MAX_CORES)})
        self._cores = cores
        self._port = AxiPort()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.port = self._port
        wiring.connect(m, wiring.flipped(self.axi), self._port.axi)
        responses = [self._describe(m), *(self._core(m, core) for core in range(self._cores))]
        m.d.sync += self._port.response.eq(reduce(or_, (each.as_value() for each in responses)))
        return m

    def _core(self, m: Module, core: int) -> data.View:
        # A register on the way gives the request a cycle to cross the chip.
        request = layouts.next_stage(m, self._port.request, f"request{core}")
        m.d.sync += request.valid.eq(self._port.request.valid & (self._port.window == core + 1))
        response = Signal(layouts.RESPONSE, name=f"response{core}")
        m.submodules[f"core{core}"] = Instance(
            CORE_MODULE,
            i_clk=ClockSignal(),
            i_rst=ResetSignal(),
            i_request=request,
            o_response=response,
            o_busy=self.busy[core],
        )
        return response

    def _describe(self, m: Module) -> data.View:
        """Answer for window 0, and refuse the windows that have no core."""
        window, request = self._port.window, self._port.request
        response = Signal(layouts.RESPONSE, name="description")
        values = {
            Device.MAGIC: registers.MAGIC,
            Device.VERSION: registers.MAP_VERSION,
            Device.CORES: self._cores,
            Device.MAX_BUYERS: registers.MAX_BUYERS,
            Device.MAX_LOTS: registers.MAX_LOTS,
            Device.BUSY: self.busy,
        }
        m.d.sync += response.eq(0)
        with m.If(request.valid & ((window == 0) | (window > self._cores))):
            m.d.sync += [response.valid.eq(1), response.refused.eq(1)]
            for address, value in values.items():
                with m.If((window == 0) & ~request.write & (request.word == address // 4)):
                    m.d.sync += [response.refused.eq(0), response.data.eq(value)]
        return response

"""An AXI4-Lite subordinate that passes on one access at a time."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts
from commonwatt_fpga.registers import ADDRESS_BITS, WINDOW_BITS

OKAY, SLVERR = 0b00, 0b10

AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(ADDRESS_BITS),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(ADDRESS_BITS),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)


class AxiPort(wiring.Component):
    def __init__(self) -> None:
        super().__init__(
            {
                "axi": In(AXI_LITE),
                "window": Out(ADDRESS_BITS - WINDOW_BITS),
                "request": Out(layouts.REQUEST),
                "response": In(layouts.RESPONSE),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        axi, request, response, status = self.axi, self.request, self.response, Signal(2)
        m.d.comb += [axi.wready.eq(axi.awready), axi.bresp.eq(status), axi.rresp.eq(status)]
        m.d.sync += [request.valid.eq(0), axi.awready.eq(0), axi.arready.eq(0)]
        with m.FSM():
            with m.State("idle"):
                # When both wait, reads and writes take turns.
                write = axi.awvalid & axi.wvalid & ~(axi.arvalid & request.write)
                address = Mux(write, axi.awaddr, axi.araddr)
                with m.If(write | axi.arvalid):
                    m.d.sync += [axi.awready.eq(write), axi.arready.eq(~write)]
                    m.d.sync += [request.valid.eq(1), request.write.eq(write)]
                    m.d.sync += [request.word.eq(address[2:]), request.data.eq(axi.wdata)]
                    # Window 0 refuses every write, so a write of part of a word is sent there.
                    partial = write & ~axi.wstrb.all()
                    m.d.sync += self.window.eq(Mux(partial, 0, address[WINDOW_BITS:]))
                    m.next = "wait"
            with m.State("wait"), m.If(response.valid):
                m.d.sync += [axi.bvalid.eq(request.write), axi.rvalid.eq(~request.write)]
                m.d.sync += status.eq(Mux(response.refused, SLVERR, OKAY))
                m.d.sync += axi.rdata.eq(response.data)
                m.next = "answer"
            with m.State("answer"), m.If(axi.bvalid & axi.bready | axi.rvalid & axi.rready):
                m.d.sync += [axi.bvalid.eq(0), axi.rvalid.eq(0)]
                m.next = "idle"
        return m

"""The AXI4-Lite handshakes, under a manager that is late with everything at random."""

import random

from amaranth.sim import Simulator

from commonwatt_fpga.logic.axi import OKAY, SLVERR, AxiPort
from commonwatt_fpga.registers import window

ACCESSES = 60


def test_concurrent_reads_and_writes_with_stalls_are_each_served_once():
    port, rng = AxiPort(), random.Random(0)
    axi, served, responses = port.axi, [], {"write": [], "read": []}
    strobes = [rng.choice([0xF, 0xF, 0x3]) for _ in range(ACCESSES)]

    async def dawdle(ctx):
        for _ in range(rng.choice([0, 0, 1, 9])):
            await ctx.tick()

    def sender(valid, ready, payload):
        async def send(ctx):
            for access in range(ACCESSES):
                await dawdle(ctx)
                for signal, value in payload(access):
                    ctx.set(signal, value)
                ctx.set(valid, 1)
                await ctx.tick().until(ready)
                ctx.set(valid, 0)
                for signal, _ in payload(access):
                    ctx.set(signal, 0)

        return send

    def receiver(kind, valid, ready, payload):
        async def receive(ctx):
            for _ in range(ACCESSES):
                offered = await ctx.tick().sample(*payload).until(valid)
                await dawdle(ctx)
                assert (ctx.get(valid), *map(ctx.get, payload)) == (1, *offered)
                ctx.set(ready, 1)
                await ctx.tick()
                ctx.set(ready, 0)
                responses[kind].append(tuple(offered))

        return receive

    async def device(ctx):
        for _ in range(2 * ACCESSES):
            request, at = (
                await ctx.tick().sample(port.request, port.window).until(port.request.valid)
            )
            if request.write and at:
                served.append((at, request.word, request.data))
            await dawdle(ctx)
            ctx.set(port.response, {"valid": 1, "refused": at == 0, "data": 7 * request.word})
            await ctx.tick()
            ctx.set(port.response.valid, 0)

    simulator = Simulator(port)
    simulator.add_clock(1e-8)
    for bench in (
        device,
        sender(axi.awvalid, axi.awready, lambda n: [(axi.awaddr, window(1) + 4 * n)]),
        sender(axi.wvalid, axi.wready, lambda n: [(axi.wdata, 100 + n), (axi.wstrb, strobes[n])]),
        sender(axi.arvalid, axi.arready, lambda n: [(axi.araddr, window(0) + 4 * n)]),
        receiver("write", axi.bvalid, axi.bready, [axi.bresp]),
        receiver("read", axi.rvalid, axi.rready, [axi.rresp, axi.rdata]),
    ):
        simulator.add_testbench(bench)
    simulator.run_until(4000e-8)

    assert served == [(2, n, 100 + n) for n in range(ACCESSES) if strobes[n] == 0xF]
    assert responses["write"] == [(OKAY if strobe == 0xF else SLVERR,) for strobe in strobes]
    assert responses["read"] == [(OKAY, 7 * n) for n in range(ACCESSES)]

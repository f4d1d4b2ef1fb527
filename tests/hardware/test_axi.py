"""The AXI4-Lite handshakes, under a manager that is late with everything at random."""

import itertools
import random

from amaranth.sim import Simulator

from commonwatt_fpga.logic.axi import OKAY, SLVERR, AxiPort

ACCESSES = 60
REGIONS = [range(0x1000, 0x2000), range(0x20, 0x24)]
REGION_AT = {0x1000: 0b01, 0x1FFC: 0b01, 0x20: 0b10, 0x24: 0, 0x81000: 0}


def test_concurrent_reads_and_writes_with_stalls_are_each_served_once():
    port, rng = AxiPort(REGIONS, REGIONS), random.Random(0)
    axi, served, responses = port.axi, {"write": [], "read": []}, {"write": [], "read": []}
    addresses = [rng.choice(list(REGION_AT)) for _ in range(ACCESSES)]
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
        """Its answers change with every cycle, as the state of a queue may."""
        for cycle in itertools.count():
            ctx.set(port.read.data, cycle)
            for kind, access in (("write", port.write), ("read", port.read)):
                ctx.set(access.accepted, cycle % 3 > 0)
                if ctx.get(access.valid):
                    status = OKAY if cycle % 3 else SLVERR
                    served[kind].append((ctx.get(access.region), status, ctx.get(access.data)))
            await ctx.tick()

    simulator = Simulator(port)
    simulator.add_clock(1e-8)
    for bench in (
        device,
        sender(axi.awvalid, axi.awready, lambda n: [(axi.awaddr, addresses[n])]),
        sender(axi.wvalid, axi.wready, lambda n: [(axi.wdata, 100 + n), (axi.wstrb, strobes[n])]),
        sender(axi.arvalid, axi.arready, lambda n: [(axi.araddr, addresses[n])]),
        receiver("write", axi.bvalid, axi.bready, [axi.bresp]),
        receiver("read", axi.rvalid, axi.rready, [axi.rresp, axi.rdata]),
    ):
        simulator.add_testbench(bench)
    simulator.run_until(4000e-8)

    regions = [REGION_AT[address] for address in addresses]
    assert [(region, word) for region, _, word in served["write"]] == [
        (regions[n] if strobes[n] == 0xF else 0, 100 + n) for n in range(ACCESSES)
    ]
    assert [region for region, _, _ in served["read"]] == regions
    assert responses["write"] == [(status,) for _, status, _ in served["write"]]
    assert responses["read"] == [(status, word) for _, status, word in served["read"]]

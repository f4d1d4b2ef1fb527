from functools import cache, cached_property
from pathlib import Path

from commonwatt.ledger.chain.abi import Call, Interface
from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.token import Token
from commonwatt.ledger.chain.wallet import Wallet
from scripts.build_contracts import compile_contracts
from tests.tools import require


@cache
def _compiled():
    require("node")
    return compile_contracts(
        Path(__file__).with_name(f"{name}.sol") for name in ("MockToken", "Lens")
    )


@cache
def _interface(name="MockToken"):
    return Interface(_compiled()[name])


class MockToken:
    def __init__(self, node, decimals):
        issuer = Key.simulated(0, "issuer")
        if node.ether(issuer.address) == 0:
            fund(node, issuer.address)
        self._wallet = Wallet(node, issuer, estimate=False)
        self.address = self._wallet.send(_interface().creation(decimals)).created
        self.erc20 = Token(node, self.address)

    def mint(self, holder, units):
        self._send("mint", holder, units)

    def seize(self, holder, units):
        self._send("seize", holder, units)

    def charge(self, fee_percent=0, surcharge_percent=0):
        self._send("charge", fee_percent, surcharge_percent)

    def purses(self, contract, accounts):
        """The deposits and claims of some accounts, what is collected, and the units held."""
        lens = _interface("Lens")
        call = Call(self._lens, lens.encode("look", (contract, accounts)))
        return lens.decode("look", self.erc20.node.call(call))

    @cached_property
    def _lens(self):
        return self._wallet.send(_interface("Lens").creation()).created

    def _send(self, function, *arguments):
        self._wallet.send(Call(self.address, _interface().encode(function, arguments)))

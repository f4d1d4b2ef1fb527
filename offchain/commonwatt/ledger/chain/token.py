"""The little of ERC-20 that paying in a token takes."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.node import Node
from commonwatt.model.units import NANO

_WORD = 32


@dataclass(frozen=True)
class Token:
    """One whole token is worth one unit of the community's currency."""

    node: Node
    address: str

    def answers(self) -> bool:
        try:
            return len(self.node.call(self._call("decimals()"))) == _WORD
        except RevertedError:
            return False

    @cached_property
    def decimals(self) -> int:
        return self._read("decimals()")

    @property
    def step_nano(self) -> int:
        """The smallest amount that both the token and the accounts can hold."""
        return NANO // gcd(NANO, 10**self.decimals)

    def units(self, amount_nano: int) -> int:
        return int(amount_nano * 10**self.decimals // NANO)

    def balance_of(self, holder: str) -> int:
        return self._read("balanceOf(address)", int(holder, 16))

    def allowance(self, holder: str, spender: str) -> int:
        return self._read("allowance(address,address)", int(holder, 16), int(spender, 16))

    def approve(self, spender: str, units: int) -> Call:
        return self._call("approve(address,uint256)", int(spender, 16), units)

    def _read(self, function: str, *words: int) -> int:
        return int.from_bytes(self.node.call(self._call(function, *words))[:_WORD])

    def _call(self, function: str, *words: int) -> Call:
        arguments = b"".join(word.to_bytes(_WORD) for word in words)
        return Call(self.address, keccak(function.encode())[:4] + arguments)

"""The little of ERC-20 that paying in a token takes."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import eth_abi.abi
from eth_abi.exceptions import DecodingError
from eth_utils.abi import function_signature_to_4byte_selector

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.node import Node
from commonwatt.model.units import NANO


@dataclass(frozen=True)
class Token:
    """One whole token is worth one unit of the community's currency."""

    node: Node
    address: str

    def answers(self) -> bool:
        try:
            self._read("decimals")
        except (RevertedError, DecodingError):
            return False
        return True

    @cached_property
    def decimals(self) -> int:
        return self._read("decimals")

    @property
    def step_nano(self) -> int:
        """The smallest amount that both the token and the accounts can hold."""
        return NANO // gcd(NANO, 10**self.decimals)

    def units(self, amount_nano: int) -> int:
        return int(amount_nano * 10**self.decimals // NANO)

    def nano(self, units: int) -> int:
        return int(units * NANO // 10**self.decimals)

    def balance_of(self, holder: str, block: int | None = None) -> int:
        return self._read("balanceOf", holder, block=block)

    def allowance(self, holder: str, spender: str) -> int:
        return self._read("allowance", holder, spender)

    def approve(self, spender: str, units: int) -> Call:
        return self._call("approve", spender, units)

    def _read(self, function: str, *arguments: str, block: int | None = None) -> int:
        (number,) = eth_abi.abi.decode(
            ["uint256"], self.node.call(self._call(function, *arguments), block=block)
        )
        return int(number)

    def _call(self, function: str, *arguments: str | int) -> Call:
        types = ["address" if isinstance(one, str) else "uint256" for one in arguments]
        selector = function_signature_to_4byte_selector(f"{function}({','.join(types)})")
        return Call(self.address, selector + eth_abi.abi.encode(types, arguments))

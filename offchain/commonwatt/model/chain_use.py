"""What a run asked of its chain."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChainUse:
    kind: str
    """tester, anvil, ganache, node (one named by its URL), or none."""
    setup_gas: int = 0
    gas_used: int = 0
    """By every transaction after the set-up."""
    max_transaction_gas: int = 0
    address: str | None = None
    """Of the Community contract."""

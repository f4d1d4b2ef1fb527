"""Whether a deployment's contracts are the ones that this version ships, in either version.

Their code alone does not tell: a constructor can leave the right code behind, and with it a forged
balance or the address of another community. So the transactions that created them are compared.
"""

from collections.abc import Iterator
from typing import Any

from commonwatt.ledger.chain.abi import Log, interface
from commonwatt.ledger.contracts.deployment import Deployment


def foreign_contracts(deployment: Deployment) -> list[str]:
    """The names of those that were not created from the shipped code, for this community."""
    arguments, linked_in = _constructor_arguments(deployment)
    blocks = range(deployment.first_block, linked_in + 1)
    created = dict(pair for block in blocks for pair in deployment.node.creations(block))
    return [
        name
        for address, name in deployment.contracts.items()
        if name not in arguments
        or created.get(address)
        != interface(name, deployment.terms.version).creation(*arguments[name]).data
    ]


def _constructor_arguments(deployment: Deployment) -> tuple[dict[str, tuple[Any, ...]], int]:
    """As the logs state them, and the block in which the contracts were linked."""
    community = deployment.address
    arguments: dict[str, tuple[Any, ...]] = dict.fromkeys(
        ("OrderBook", "Settlement", "GenomePool"), (community,)
    )
    if deployment.links.is_private:
        arguments["PrivateSettlement"] = (community, deployment.row_length)
    for log in _early_logs(deployment):
        match interface(deployment.contracts[log.address], deployment.terms.version).event(log):
            case "Founded", stated:
                arguments["Community"] = stated
            case "PaymentTerms", stated:
                arguments["Accounts"] = (community, *stated)
            case "Linked", _:
                return arguments, log.block
    return {}, deployment.first_block


def _early_logs(deployment: Deployment) -> Iterator[Log]:
    """In growing steps, since what is sought lies in the first few blocks of a long chain."""
    node, addresses = deployment.node, [deployment.address, deployment.links.accounts]
    first, step, head = deployment.first_block, 8, node.block().number
    while first <= head:
        yield from node.logs(addresses, first, min(first + step - 1, head))
        first, step = first + step, 2 * step

"""Whether a deployment's contracts are the ones that this version ships, in either version.

Their code alone does not tell: a constructor can leave the right code behind, and with it a forged
balance or the address of another community. So the transactions that created them are compared.
"""

from typing import Any

from commonwatt.ledger.chain.abi import interface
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
    node, community = deployment.node, deployment.address
    arguments: dict[str, tuple[Any, ...]] = dict.fromkeys(
        ("OrderBook", "Settlement", "GenomePool"), (community,)
    )
    head, addresses = node.block().number, [community, deployment.links.accounts]
    for log in node.logs(addresses, deployment.first_block, head):
        match interface(deployment.contracts[log.address], deployment.terms.version).event(log):
            case "Founded", stated:
                arguments["Community"] = stated
            case "PaymentTerms", stated:
                arguments["Accounts"] = (community, *stated)
            case "Linked", _:
                return arguments, log.block
    return {}, deployment.first_block

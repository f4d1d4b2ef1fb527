"""Deploying a community's contracts, and writing the file that says where they are."""

import logging
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from urllib.parse import urlsplit

from commonwatt.admin.network import network_model, publish_network
from commonwatt.admin.specification import Specification, has_meter
from commonwatt.admin.wallets import funded_wallet
from commonwatt.inputs.staging import move_durably, staged, write_durably
from commonwatt.ledger.chain.gas import TRANSACTION_GAS
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.pending import Pending
from commonwatt.ledger.chain.token import Token
from commonwatt.ledger.contracts.deployment import Deployment, deploy
from commonwatt.ledger.contracts.proving import row_length_for
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.state.records import Founded, PaymentTerms
from commonwatt.ledger.state.terms import NO_CREDIT_LIMIT, Description, Roles, Terms
from commonwatt.model.errors import InputError
from commonwatt.model.units import NANO

PUBLIC_CHAINS = {
    1: "Ethereum",
    10: "OP Mainnet",
    56: "BNB Smart Chain",
    61: "Ethereum Classic",
    97: "BNB Smart Chain's test network",
    100: "Gnosis",
    137: "Polygon",
    246: "the Energy Web Chain",
    250: "Fantom",
    324: "ZKsync Era",
    1101: "Polygon zkEVM",
    5000: "Mantle",
    8453: "Base",
    10200: "Gnosis Chiado",
    17000: "Holesky",
    42161: "Arbitrum One",
    42220: "Celo",
    43113: "Avalanche Fuji",
    43114: "Avalanche",
    59144: "Linea",
    73799: "Energy Web Volta",
    80002: "Polygon Amoy",
    84532: "Base Sepolia",
    421614: "Arbitrum Sepolia",
    534352: "Scroll",
    560048: "Hoodi",
    11155111: "Sepolia",
    11155420: "OP Sepolia",
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DemoClock:
    """A market clock that shows `market_time` at `block_time`, and runs `rate` times as fast."""

    block_time: int
    market_time: int
    rate: Fraction = Fraction(1)

    def applied_to(self, terms: Terms) -> Terms:
        return terms.changed(
            chain_origin=self.block_time,
            market_origin=self.market_time,
            market_seconds=self.rate.numerator,
            chain_seconds=self.rate.denominator,
        )


def require_permissioned(node: Node, mend: str) -> None:
    """For open books."""
    if (name := PUBLIC_CHAINS.get(node.chain_id)) is not None:
        raise InputError(
            f"{node.name}: this is {name}, where every member's load curve would be public for "
            f"good: {mend}"
        )


def require_free(file: Path) -> None:
    """Before any gas is spent: a deployment whose file cannot be written is lost."""
    if file.suffix != ".json":
        raise InputError(f"{file}: a deployment file's name ends in .json: name another")
    if os.path.lexists(file):
        raise InputError(
            f"{file}: this file exists, and may be the only record of a deployment: "
            "move it, or name another with --out"
        )
    with staged(file.parent):
        pass


def deploy_community(
    node: Node,
    key: Key,
    spec: Specification,
    clock: DemoClock | None = None,
    pending: Pending | None = None,
) -> Deployment:
    """Deploy the contracts, admit the members, and give each role to its holder."""
    settings = spec.settings
    roles, payment = roles_of(spec, key.address), _payment_terms(node, spec)
    if node.block().gas_limit < TRANSACTION_GAS:
        _log.warning(
            "%s: its blocks hold less than the %s gas that a full part of a settlement may take",
            node.name,
            f"{TRANSACTION_GAS:,}",
        )
    founded = Founded(
        terms=clock.applied_to(spec.terms) if clock else spec.terms,
        # Only the operator admits, so the deploying key holds that role until it has.
        roles=roles.model_copy(update={"operator": key.address}),
        description=Description.of(settings, spec.market, spec.predecessor),
    )
    network = None
    if settings.has_genomes(spec.market) and not settings.deployment.private:
        network = network_model(spec.path, settings, [one.id for one in spec.applicants])
    wallet = funded_wallet(node, key, pending).once()
    row_length = row_length_for(spec.terms) if settings.deployment.private else 0
    deployment = deploy(node, wallet, founded, payment, network is not None, row_length)
    relay, keyless = Relay(deployment, wallet), keyless_address(deployment.terms, roles.operator)
    relay.admit([(one.address or keyless, one.meter) for one in spec.applicants])
    if network is not None:
        publish_network(deployment, wallet, network)
    if roles.operator != key.address:
        relay.hand_over("operator", roles.operator)
    return deployment


def require_no_books(books: Path) -> None:
    if os.path.lexists(books):
        raise InputError(
            f"{books}: there are books here already: restore their deployment file from backups. "
            "If they are from a deploy that was interrupted, move them away"
        )


def doubts_on_a_file(spec: Specification) -> Iterator[str]:
    if spec.market != "pool":
        yield (
            f'the market is "{spec.market}", but nobody can place orders in books that are a file, '
            'so all energy is pooled: choose "pool", or name a node with --rpc'
        )
    elif spec.settings.market_for() != "pool":
        _log.warning(
            '%s: these books pool all energy: write market = "pool", so that `run` does too',
            spec.path,
        )


def deploy_in_file(books: Path, key: Key, spec: Specification) -> DeploymentFile:
    """The file appears only once the deployment in it is whole."""
    from commonwatt.ledger.chain.file_node import FileNode

    books.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".commonwatt-", dir=books.parent) as scratch:
        with closing(FileNode.create(Path(scratch, books.name), secrets.token_bytes())) as node:
            address = deploy_community(node, key, spec).address
        require_no_books(books)
        move_durably(node.path, books)
    return DeploymentFile(
        format=2,
        rpc=None,
        books=books.name,
        chain_id=node.chain_id,
        address=address,
        labels=spec.labels,
    )


def keyless_address(terms: Terms, operator: str) -> str:
    """What stands for the key of a member that has none, so that the operator acts for it."""
    return operator if terms.version == 1 else NO_ADDRESS


def roles_of(spec: Specification, deployer: str) -> Roles:
    stated = spec.settings.deployment
    unmetered = [one.id for one in spec.applicants if not has_meter(one.meter)]
    if stated.provider == "none" and unmetered:
        raise InputError(
            f'{spec.path}: deployment.provider: it is "none", but nobody else can state the '
            f"readings of {unmetered[0]!r}: give it a meter under [deployment.addresses]"
        )
    return Roles(
        operator=stated.operator or deployer,
        provider=NO_ADDRESS if stated.provider == "none" else stated.provider or deployer,
        treasurer=stated.treasurer or deployer,
        grid_payee=stated.grid_payee or deployer,
        community_payee=stated.community_payee or deployer,
    )


def describe(deployment: Deployment, spec: Specification, rpc: str) -> DeploymentFile:
    """A password or an API key may stand before a URL's host or after it. Then it is left out."""
    parts = urlsplit(rpc)
    bare = "@" not in parts.netloc and not (parts.path.strip("/") or parts.query or parts.fragment)
    return DeploymentFile(
        rpc=rpc if bare else None,
        chain_id=deployment.node.chain_id,
        address=deployment.address,
        labels=spec.labels,
    )


def save(file: Path, deployed: DeploymentFile) -> None:
    write_durably(file, deployed.model_dump_json(indent=2) + "\n")


def _payment_terms(node: Node, spec: Specification) -> PaymentTerms:
    token, limit = spec.settings.deployment.token, spec.settings.deployment.credit_limit
    if token is not None and not Token(node, token).answers():
        raise InputError(
            f"{spec.path}: deployment.token: there is no ERC-20 token at {token} on this "
            "chain: check the address"
        )
    return PaymentTerms(
        token=token or NO_ADDRESS,
        credit_limit_nano=NO_CREDIT_LIMIT if limit is None else int(limit * NANO),
    )

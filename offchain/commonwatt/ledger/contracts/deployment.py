"""One community's contracts on one chain: deploying them, finding them and reading them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from eth_abi.exceptions import DecodingError
from eth_utils.address import is_address

from commonwatt.ledger.chain.abi import VERSION, Call, Log, interface
from commonwatt.ledger.chain.errors import RefusedError, RevertedError
from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.chain.node import Block, Node
from commonwatt.ledger.chain.wallet import Sender
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import events, genomes
from commonwatt.ledger.state.records import Balances, Closing, Founded, PaymentTerms, Record
from commonwatt.ledger.state.terms import NO_CREDIT_LIMIT, Links, Terms
from commonwatt.model.errors import InputError

BANK_TRANSFERS = PaymentTerms(token=NO_ADDRESS, credit_limit_nano=NO_CREDIT_LIMIT)

_PERIODS_PER_CALL = 2_000
_GENERATORS_PER_CALL = 260
"""PrivateSettlement.sol fixes it."""


@dataclass(frozen=True)
class Contract:
    node: Node
    name: str
    address: str
    version: int = VERSION

    def call(self, function: str, *arguments: Any) -> Call:
        """A transaction, for a wallet to send."""
        return Call(self.address, interface(self.name, self.version).encode(function, arguments))

    def read(self, function: str, *arguments: Any, block: int | None = None) -> Any:
        returned = self.node.call(self.call(function, *arguments), block=block)
        try:
            return interface(self.name, self.version).decode(function, returned)
        except DecodingError:
            raise self.absent() from None

    def absent(self) -> RefusedError:
        return RefusedError(
            f"{self.node.name}: there is no {self.name} contract at {self.address}: check the "
            "address, and that the node is of the right chain and has caught up"
        )


@dataclass(frozen=True)
class Deployment:
    node: Node
    address: str
    """The Community contract's."""
    links: Links
    terms: Terms
    first_block: int
    log_copy: Path | None = None
    """Where its logs are copied to, if that copy is to be trusted."""

    @classmethod
    def at(cls, node: Node, address: str) -> Self:
        if not is_address(address):
            raise InputError(f"{address!r} is no address: give 0x and 40 hexadecimal digits")
        community = Contract(node, "Community", "0x" + address[-40:].lower())
        try:
            version = community.read("FORMAT")
            if not 1 <= version <= VERSION:
                raise InputError(
                    f"{address}: its contracts have format {version}: upgrade commonwatt"
                )
            community = replace(community, version=version)
            links = Links.from_abi(community.read("links"))
            terms = Terms.from_abi(community.read("terms"))
        except RevertedError:
            raise community.absent() from None
        if links.accounts == NO_ADDRESS:
            raise InputError(f"{address}: this deployment was never finished: deploy again")
        return cls(node, community.address, links, terms, community.read("FIRST_BLOCK"))

    @property
    def community(self) -> Contract:
        return self._contract("Community", self.address)

    @property
    def order_book(self) -> Contract:
        return self._contract("OrderBook", self.links.order_book)

    @property
    def settlement(self) -> Contract:
        name = "PrivateSettlement" if self.links.is_private else "Settlement"
        return self._contract(name, self.links.settlement)

    @cached_property
    def row_length(self) -> int:
        """Of private books: how many numbers one commitment holds."""
        return int(self.settlement.read("ROW_LENGTH"))

    @property
    def accounts(self) -> Contract:
        return self._contract("Accounts", self.links.accounts)

    @property
    def genome_pool(self) -> Contract:
        return self._contract("GenomePool", self.links.genome_pool)

    @property
    def has_genome_pool(self) -> bool:
        return self.links.genome_pool != NO_ADDRESS

    @cached_property
    def contracts(self) -> dict[str, str]:
        """The names of those that are deployed, by address."""
        named = (self.community, self.order_book, self.settlement, self.accounts, self.genome_pool)
        return {one.address: one.name for one in named if one.address != NO_ADDRESS}

    @cached_property
    def signing(self) -> Signing:
        return Signing(self.node.chain_id, self.address, self.links)

    def time(self) -> int:
        """The market's clock at present."""
        return self.terms.market_time(self.node.time_at(self.node.block()))

    def records(self, first_block: int, last_block: int) -> Iterator[Record]:
        return self.records_in(self.node.logs(list(self.contracts), first_block, last_block))

    def records_in(self, logs: Iterable[Log]) -> Iterator[Record]:
        """Logs of other contracts, such as a token's, are passed over."""
        for log in logs:
            if (contract := self.contracts.get(log.address)) is None:
                continue
            event = interface(contract, self.terms.version).event(log)
            if contract == "GenomePool":
                yield from genomes.records_of(*event)
            else:
                yield from events.records_of(*event, self.terms)

    def balances(self, block: int | None = None) -> Balances:
        return Balances.from_abi(self.accounts.read("balances", block=block))

    def closing(self, block: Block, periods: Sequence[int]) -> Closing:
        """What the contracts hold at a block. `periods` are those that may have been settled."""
        versions: dict[int, int] = {}
        if self.links.is_private:
            # These settle months, and the balances show whether the records lack one.
            periods = ()
        for first in range(0, len(periods), _PERIODS_PER_CALL):
            asked = periods[first : first + _PERIODS_PER_CALL]
            finished = self.settlement.read("versions", asked, block=block.number)
            versions |= {period: n for period, n in zip(asked, finished, strict=True) if n}
        return Closing(
            block=block.number,
            time=self.terms.market_time(self.node.time_at(block)),
            balances=self.balances(block.number),
            versions=versions,
        )

    def _contract(self, name: str, address: str) -> Contract:
        return Contract(self.node, name, address, self.terms.version)


def require_open(deployment: Deployment) -> None:
    if deployment.links.is_private:
        raise InputError(
            f"{deployment.address}: these books are private, and have no live market: bill them "
            "with `commonwatt bill`, and see them with `commonwatt payment balances`"
        )


def deploy(
    node: Node,
    deployer: Sender,
    founded: Founded,
    payment: PaymentTerms = BANK_TRANSFERS,
    with_genome_pool: bool = False,
    row_length: int = 0,
) -> Deployment:
    """With a `row_length`, the books are private."""

    def create(contract: str, *arguments: Any) -> str:
        created = deployer.send(
            interface(contract, founded.terms.version).creation(*arguments)
        ).created
        assert created is not None
        return created

    description = founded.description.model_dump_json()
    address = create("Community", founded.terms.to_abi(), founded.roles.to_abi(), description)
    if row_length:
        order_book, settlement = NO_ADDRESS, create("PrivateSettlement", address, row_length)
        for first in range(0, row_length + 2, _GENERATORS_PER_CALL):
            deployer.send(
                Contract(node, "PrivateSettlement", settlement).call("addGenerators", first)
            )
    else:
        order_book, settlement = create("OrderBook", address), create("Settlement", address)
    links = Links(
        order_book=order_book,
        settlement=settlement,
        accounts=create("Accounts", address, *payment.to_abi()),
        genome_pool=create("GenomePool", address) if with_genome_pool else NO_ADDRESS,
    )
    deployer.send(Contract(node, "Community", address).call("link", links.to_abi()))
    return Deployment.at(node, address)

"""`commonwatt payment`"""

import json
from dataclasses import asdict
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options
from commonwatt.cli.console import print_table, progress_bar
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.books import Books

_Account = Annotated[
    str, typer.Argument(metavar="ACCOUNT", help="A member's id, or :grid or :community.")
]
_Amount = Annotated[
    Decimal,
    typer.Argument(metavar="AMOUNT", parser=shared.positive_number, help="In the currency."),
]
_Part = Annotated[
    Decimal | None,
    typer.Option(metavar="AMOUNT", parser=shared.positive_number, help="In the currency."),
]


def record(
    account: _Account,
    amount: _Amount,
    reference: Annotated[
        str, typer.Option(metavar="TEXT", help="The bank's id of the transfer. It counts once.")
    ],
    paid_out: Annotated[
        bool, typer.Option("--paid-out", help="The money went to the account's owner.")
    ] = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, record a bank transfer that has happened."""
    from commonwatt.admin import payments

    books, nano = shared.open_books(deployment, rpc), _nano(amount)
    signer = shared.unlock(key, deployment)
    payments.record_transfer(books, signer, account, -nano if paid_out else nano, reference)
    way = "paid out to" if paid_out else "paid in by"
    _show(books, f"Recorded {payments.exact_money(books, nano)} {way} {account}", account)


def invoice(
    member: Annotated[str, typer.Argument(metavar="ID", help="The member's id.")],
    reference: Annotated[
        str, typer.Option(metavar="TEXT", help="The invoice's number. It counts once.")
    ],
    vat: _Part = None,
    fee: _Part = None,
    credit: Annotated[
        bool, typer.Option("--credit", help="A credit note: the amounts are owed to the member.")
    ] = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, charge an invoice's VAT and fees, so that the balance is what is owed."""
    from commonwatt.admin import payments

    if vat is None and fee is None:
        raise InputError("give --vat, --fee or both")
    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    vat_nano, fee_nano = (_nano(part or Decimal()) for part in (vat, fee))
    sign, way = (-1, "credit") if credit else (1, "charge")
    payments.post_invoice(books, signer, member, sign * vat_nano, sign * fee_nano, reference)
    amount = payments.exact_money(books, vat_nano + fee_nano)
    _show(books, f"Posted a {way} of {amount} for {member}", member)


def deposit(
    account: _Account,
    amount: _Amount,
    yes: shared.Yes = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Pay the key's tokens into an account, after showing the terms and who holds each role."""
    from commonwatt.admin import payments

    books, nano = shared.open_books(deployment, rpc), _nano(amount)
    payments.required_token(books)
    print("A deposit is as safe as these terms, and as the hands that hold these keys:")
    shared.print_terms(books)
    if not shared.agrees("Deposit?", yes):
        print("Nothing was deposited.")
        return
    payments.deposit(books, shared.unlock(key, deployment), account, nano)
    _show(books, f"Deposited {payments.exact_money(books, nano)} for {account}", account)


def withdraw(
    account: _Account,
    amount: Annotated[
        Decimal | None,
        typer.Argument(
            metavar="[AMOUNT]", parser=shared.positive_number, help="Default: all that may be."
        ),
    ] = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Take tokens out of the key's account, after collecting every bill that is final."""
    from commonwatt.admin import payments

    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    with progress_bar() as progress:
        nano = payments.withdraw(
            books, signer, account, _nano(amount) if amount else None, progress
        )
    _show(
        books,
        f"Sent {payments.exact_money(books, nano)} to {shared.shown(signer.address)}",
        account,
    )


def excuse(
    member: Annotated[str, typer.Argument(metavar="ID", help="The member's id.")],
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, release credit that is held for readings which can no longer come."""
    from commonwatt.admin import payments
    from commonwatt.reports.wording import count

    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    with progress_bar() as progress:
        periods = payments.excuse_gaps(books, signer, member, progress)
    print(f"Excused the readings that {member} lacks in {count(periods, 'period')}.")


def balances(
    as_json: options.AsJson = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    rpc: shared.Rpc = None,
) -> None:
    """Show every account. A positive balance is a credit."""
    from commonwatt.admin import payments
    from commonwatt.reports.wording import money

    books = shared.open_books(deployment, rpc, to_write=False)
    standings, currency = payments.standings(books), books.mirror.description.currency
    if as_json:
        listed = {"format": 1, "currency": currency, "accounts": list(map(asdict, standings))}
        print(json.dumps(listed, indent=2))
        return
    headings = (
        "account",
        f"balance {currency}",
        f"{books.period_word}s with gaps",
        "deposit",
        "withdrawable",
    )
    rows = [
        (
            one.account,
            money(one.balance_nano),
            f"{one.periods_with_gaps:,}",
            money(one.deposit_nano),
            money(one.withdrawable_nano),
        )
        for one in standings
    ]
    columns = len(headings) if payments.token_of(books) else 3
    print_table(headings[:columns], [row[:columns] for row in rows])


def _nano(amount: Decimal) -> int:
    return int(amount.scaleb(9))


def _show(books: "Books", done: str, account: str) -> None:
    from commonwatt.admin.payments import standing_of

    print(f"{done}. The balance is now {books.money(standing_of(books, account).balance_nano)}.")


def register(app: typer.Typer) -> None:
    payment = typer.Typer(help="Record transfers, or pay in a token.", no_args_is_help=True)
    for command in (record, invoice, deposit, withdraw, excuse, balances):
        payment.command()(command)
    app.add_typer(payment, name="payment")

"""`commonwatt payment`"""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options
from commonwatt.cli.asking import agrees, check_with_user
from commonwatt.cli.console import progress_bar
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
    day: options.BookedDay = None,
    yes: shared.Yes = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, record a bank transfer that has happened."""
    from commonwatt.admin import deposits, payments

    books, nano = shared.open_books(deployment, rpc, scope="accounts"), _nano(amount)
    typed = payments.typed_transfer(books, account, -nano if paid_out else nano, reference, day)
    if not yes:
        check_with_user(list(payments.transfer_doubts(books, account, typed)), "Record it?")
    payments.record_transfers(books, shared.unlock(key, deployment), [typed])
    way = "paid out to" if paid_out else "paid in by"
    _show(books, f"Recorded {deposits.exact_money(books, nano)} {way} {account}", account)


def import_statements(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="camt.053, or a bank's CSV export.")
    ],
    dry_run: shared.DryRun = False,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        typer.Option(help="Of dates such as 03/04/2025, where the file leaves that open."),
    ] = None,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, record the members' transfers on bank statements, each once."""
    from commonwatt.admin.bank_import import Importer
    from commonwatt.admin.payments import record_transfers
    from commonwatt.cli.payment_output import print_import
    from commonwatt.inputs.bank.read import read_statements
    from commonwatt.inputs.load import load_settings

    statements = [(path, one) for path in files for one in read_statements(path, date_order)]
    books = shared.open_books(deployment, rpc, to_write=not dry_run, scope="accounts")
    beside = deployment.parent / shared.COMMUNITY
    settings = load_settings(community or beside) if community or beside.exists() else None
    importer = Importer(books, settings)
    plans = [importer.plan(path, transfers) for path, transfers in statements]
    if (new := [booking.paid for plan in plans for booking in plan.new]) and not dry_run:
        record_transfers(books, shared.unlock(key, deployment), new)
    print_import(books, plans, is_recorded=not dry_run)


def list_recorded(
    account: Annotated[
        str | None, typer.Argument(metavar="[ACCOUNT]", help="By default, all.")
    ] = None,
    invoices: Annotated[
        bool, typer.Option("--invoices", help="The invoices' hashes, VAT and fees instead.")
    ] = False,
    as_json: options.AsJson = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    rpc: shared.Rpc = None,
) -> None:
    """Show the payments that are recorded. A positive amount came in."""
    from commonwatt.cli.payment_output import print_invoices, print_transfers

    books = shared.open_books(deployment, rpc, to_write=False, scope="accounts")
    (print_invoices if invoices else print_transfers)(books, account, as_json)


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
    from commonwatt.admin import deposits, payments

    if vat is None and fee is None:
        raise InputError("give --vat, --fee or both")
    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    vat_nano, fee_nano = (_nano(part or Decimal()) for part in (vat, fee))
    sign, way = (-1, "credit") if credit else (1, "charge")
    payments.post_invoice(books, signer, member, sign * vat_nano, sign * fee_nano, reference)
    amount = deposits.exact_money(books, vat_nano + fee_nano)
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
    from commonwatt.admin import deposits

    books, nano = shared.open_books(deployment, rpc), _nano(amount)
    deposits.required_token(books)
    print("A deposit is as safe as these terms, and as the hands that hold these keys:")
    shared.print_terms(books)
    if not agrees("Deposit?", yes):
        print("Nothing was deposited.")
        return
    deposits.deposit(books, shared.unlock(key, deployment), account, nano)
    _show(books, f"Deposited {deposits.exact_money(books, nano)} for {account}", account)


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
    from commonwatt.admin import deposits

    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    with progress_bar() as progress:
        nano = deposits.withdraw(
            books, signer, account, _nano(amount) if amount else None, progress
        )
    _show(
        books,
        f"Sent {deposits.exact_money(books, nano)} to {shared.shown(signer.address)}",
        account,
    )


def excuse(
    member: Annotated[str, typer.Argument(metavar="ID", help="The member's id.")],
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """As the treasurer, release credit that is held for readings which can no longer come."""
    from commonwatt.admin import deposits
    from commonwatt.reports.wording import count

    books, signer = shared.open_books(deployment, rpc), shared.unlock(key, deployment)
    with progress_bar() as progress:
        periods = deposits.excuse_gaps(books, signer, member, progress)
    print(f"Excused the readings that {member} lacks in {count(periods, 'period')}.")


def balances(
    as_json: options.AsJson = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    rpc: shared.Rpc = None,
) -> None:
    """Show every account, and who is overdue. A positive balance is a credit."""
    from commonwatt.cli.payment_output import print_balances

    print_balances(shared.open_books(deployment, rpc, to_write=False, scope="accounts"), as_json)


def _nano(amount: Decimal) -> int:
    return int(amount.scaleb(9))


def _show(books: "Books", done: str, account: str) -> None:
    from commonwatt.admin.dues import owed_by_account
    from commonwatt.admin.payments import standing_of
    from commonwatt.reports.wording import CENT_NANO

    books.refresh()
    owed_cents = owed_by_account(books, [standing_of(books, account)])[account]
    print(f"{done}. The balance is now {books.money(-owed_cents * CENT_NANO)}.")


def register(app: typer.Typer) -> None:
    payment = typer.Typer(
        help="Import or record transfers, or pay in a token.", no_args_is_help=True
    )
    payment.command("import")(import_statements)
    payment.command("list")(list_recorded)
    for command in (balances, record, invoice, deposit, withdraw, excuse):
        payment.command()(command)
    app.add_typer(payment, name="payment")

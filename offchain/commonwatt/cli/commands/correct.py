"""`commonwatt correct`"""

from functools import cache, partial

from commonwatt.cli import books as shared
from commonwatt.cli.asking import at_terminal, check_with_user, warn_of


def correct(
    files: shared.Downloads,
    dry_run: shared.DryRun = False,
    replace_tariffs: shared.ReplaceTariffs = False,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Post what is new or revised in meter downloads, and settle it.

    Past periods that have no tariff get the one in community.toml. Running it twice is safe.
    """
    from commonwatt.admin.summary import cautions
    from commonwatt.cli.posting import Posting, resume
    from commonwatt.inputs.doubts import doubtful_prices
    from commonwatt.inputs.load import load_settings

    books = shared.open_books(deployment, rpc, to_write=not dry_run)
    path = community or deployment.parent / shared.COMMUNITY
    settings = load_settings(path)
    signer = cache(partial(shared.unlock, key, deployment))
    resume(books, signer, dry_run)
    posting = Posting(books, files, path, settings, replace_tariffs)
    posting.guard_corrections(at_terminal() and not dry_run, undo_unasked=True)
    posting.show()
    steps = posting.correction.steps
    warn_of(cautions(books, posting.correction))
    doubts = [*doubtful_prices(path, settings)] if any(step.pricing for step in steps) else []
    if dry_run:
        warn_of(doubts)
        print("Nothing was posted: this was a dry run.")
    else:
        check_with_user(doubts, "Publish these prices?")
        posting.post(signer() if steps else None)

"""Keeping the list of estimated readings that lies beside a deployment file."""

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.download import Download
from commonwatt.admin.revisions import posted_readings
from commonwatt.inputs.estimates import Estimates, estimates_path


def note_estimates(books: Books, download: Download) -> None:
    """A download speaks for a reading only where the ledger now holds what it says."""
    path, schedule = estimates_path(books.file), books.terms.schedule
    estimates, ids = Estimates.read(path), books.member_ids
    if not (estimates.starts or download.estimates.starts):
        return
    books.refresh()
    has_import, has_export = (
        np.isin(ids, np.array(download.members)[has])[:, None]
        for has in (download.has_import, download.has_export)
    )
    for period in books.mirror.periods:
        timeline = schedule.timeline(period)
        if timeline.end <= download.timeline.start or timeline.start >= download.timeline.end:
            continue
        posted, stated = posted_readings(books, period), download.rows_for(ids, timeline)
        same_import = posted.import_wh == stated.import_wh
        same_export = posted.export_wh == stated.export_wh
        both = posted.present & stated.present
        agrees = both & (same_import | ~has_import) & (same_export | ~has_export)
        # A download of one direction does not clear an estimate that may be the other's.
        kept = estimates.on(ids, timeline) & ~(both & same_import & same_export)
        estimates.mark(ids, timeline, kept | (agrees & download.estimates.on(ids, timeline)))
    estimates.write(path)

"""File names from members' names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from commonwatt.model.month import Month

# At four bytes to a letter, this keeps a name within the usual limit of 255 bytes.
_MOST_LETTERS = 56


def page_names(members: Sequence[str], month: Month) -> list[str]:
    """One for each member, distinct even where the file system ignores case or normalises.

    A name that had to change, or that clashes, gets the member's place after a full stop, which
    no cleaned name has. The month in front keeps clear of devices such as CON, and of other files.
    """
    stems = [re.sub(r"[^\w-]+", "_", member)[:_MOST_LETTERS] for member in members]
    uses = Counter(map(_folded, stems))
    return [
        f"{month}-{stem}{'' if stem == member and uses[_folded(stem)] == 1 else f'.{place}'}.html"
        for place, (member, stem) in enumerate(zip(members, stems, strict=True))
    ]


def _folded(stem: str) -> str:
    return unicodedata.normalize("NFKD", stem.upper()).casefold()

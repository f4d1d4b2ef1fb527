"""What the dashboard shows at the moment, rendered once for all who look."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from markupsafe import Markup

from commonwatt.reports.page import templates
from commonwatt.reports.section import Section


@dataclass(frozen=True)
class _Part:
    section: Section
    html: Markup
    digest: str


class Board:
    """One thread calls `show`. Any other may read, because the parts are swapped in whole."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title, self._subtitle = title, subtitle
        self._parts: dict[str, _Part] = {}

    def show(self, sections: Mapping[str, Section]) -> None:
        """The keys become the sections' ids. One that is shown already is not rendered again."""
        self._parts = {key: self._part(key, section) for key, section in sections.items()}

    def page(self) -> str:
        template = templates().get_template("dashboard.html")
        return template.render(title=self._title, subtitle=self._subtitle, parts=self._parts)

    def changes(self, known_digests: Collection[str]) -> str:
        """JSON that lists every part, with the HTML of those that the browser lacks."""
        return json.dumps(
            [
                {
                    "id": key,
                    "digest": part.digest,
                    "html": None if part.digest in known_digests else part.html,
                }
                for key, part in self._parts.items()
            ]
        )

    def _part(self, key: str, section: Section) -> _Part:
        shown = self._parts.get(key)
        if shown and shown.section is section:
            return shown
        html = Markup(templates().get_template("section.html").render(section=section, id=key))
        return _Part(section, html, hashlib.sha256(html.encode()).hexdigest()[:16])

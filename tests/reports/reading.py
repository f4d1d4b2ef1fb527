"""Reading pages as a person would."""

import html
import re


def text_of(page_html):
    visible = re.sub(r"<(script|style)\b.*?</\1>", "", page_html, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", visible)).split())


def overflows(page):
    """Whether the page, a table or a cell is wider than the room that it has."""
    return page.evaluate(
        "[...document.querySelectorAll('html, .scroll, td')]"
        ".some(box => box.scrollWidth > box.clientWidth + 1)"
    )

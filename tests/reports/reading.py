"""Reading pages as a person would."""

import html
import re


def text_of(page_html):
    visible = re.sub(r"<(script|style)\b.*?</\1>", "", page_html, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", visible)).split())


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")

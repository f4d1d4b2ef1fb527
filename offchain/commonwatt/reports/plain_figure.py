"""Plotly reads tags, entities and `%{...}` in nearly every string. This keeps them all as text."""

import html
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_TEMPLATE_TAG = re.compile(r"&lt;(br|/?extra)&gt;")


def plain_figure(part: Any, key: str = "") -> Any:
    """A figure, or a part of one, fit for JSON and with no markup but line breaks.

    A newline breaks a line. `hovertemplate` and `texttemplate` keep their `%{...}`, `<br>` and
    `<extra>`, so users' text reaches them through `text` or `customdata`, never directly.
    """
    if isinstance(part, np.ndarray | np.generic):
        part = part.tolist()
    if isinstance(part, str):
        return _plain_text(part, key)
    if isinstance(part, float):
        return float(f"{part:.7g}") if math.isfinite(part) else None
    if isinstance(part, Mapping):
        return {name: plain_figure(value, name) for name, value in part.items()}
    if isinstance(part, list | tuple | range):
        return [plain_figure(value, key) for value in part]
    return part


def _plain_text(text: str, key: str) -> str:
    text = html.escape(text, quote=False).replace("\n", "<br>")
    if key.endswith("template"):
        return _TEMPLATE_TAG.sub(r"<\1>", text)
    return text.replace("%{", "&#37;{")

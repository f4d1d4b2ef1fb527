"""A sheet as a PDF on A4. The same sheet always gives the same bytes."""

import io
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any
from xml.sax.saxutils import escape

import font_roboto
from reportlab import platypus
from reportlab.graphics import renderPDF
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from svglib.svglib import svg2rlg

from commonwatt.reports.charts import INK, RED
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.statements.chart import Chart
from commonwatt.reports.statements.sheet import Sheet

_PLAIN, _BOLD = "Roboto", "Roboto-Bold"
_DEEP, _SOFT, _RULE, _TINT = "#0d4a39", "#55646b", "#dfe4e2", "#eef6f3"
_SIDE, _TOP, _FOOT = 20 * mm, 14 * mm, 14 * mm
_WIDTH = A4[0] - 2 * _SIDE
_CODE, _SLIP_HEIGHT = 32 * mm, 106 * mm
_TYPE_SIZES = (8.25, 7.5, 6.5)
_MOST_SHEETS = 2
_NO_PADDING = [(f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("LEFT", "TOP", "BOTTOM")]


def render_pdf(sheet: Sheet) -> bytes:
    """A long statement is set in smaller type, to stay on two sheets."""
    _register_fonts()

    def number_page(canvas: Any, _document: Any) -> None:
        canvas.setFont(_PLAIN, 7.5)
        canvas.drawRightString(A4[0] - _SIDE, A4[1] - 10 * mm, f"{sheet.title} · {document.page}")

    for size in _TYPE_SIZES:
        file = io.BytesIO()
        document = platypus.BaseDocTemplate(
            file,
            pagesize=A4,
            title=f"{sheet.title}, {sheet.recipient[0]}",
            author=sheet.issuer[0],
            creator="Commonwatt",
            lang=sheet.language,
            initialFontName=_PLAIN,
            invariant=True,
        )
        frame = platypus.Frame(_SIDE, _FOOT, _WIDTH, A4[1] - _TOP - _FOOT, 0, 0, 0, 0)
        first = platypus.PageTemplate("first", [frame], autoNextPageTemplate="later")
        document.addPageTemplates([first, platypus.PageTemplate("later", [frame], number_page)])
        document.build(list(_Setter(size).story(sheet)))
        if document.page <= _MOST_SHEETS:
            break
    return file.getvalue()


def can_print(text: str) -> bool:
    _register_fonts()
    return all(ord(letter) in pdfmetrics.getFont(_PLAIN).face.charToGlyph for letter in text)


@cache
def _register_fonts() -> None:
    """Roboto has all Latin, Greek and Cyrillic letters."""
    for name, file in ((_PLAIN, "Roboto"), (_BOLD, "RobotoBold")):
        pdfmetrics.registerFont(TTFont(name, font_roboto.font_files[file]))


@cache
def _style(size: float, font: str, colour: str, alignment: int) -> Any:
    return ParagraphStyle(
        "", fontName=font, fontSize=size, leading=1.25 * size, textColor=colour, alignment=alignment
    )


class _Setter:
    """Turns the parts of a sheet into flowables, in one size of type."""

    def __init__(self, size: float) -> None:
        self.size = size

    def story(self, sheet: Sheet) -> Iterator[Any]:
        yield self.letterhead(sheet)
        yield self.text(sheet.title, 2, _BOLD, _DEEP)
        yield self.text(sheet.subtitle, colour=_SOFT)
        for section in sheet.sections:
            yield from self.section(section)
        if sheet.payment:
            yield self.payment(sheet, sheet.payment)
        if sheet.chart:
            yield platypus.KeepTogether([*self.heading(sheet.chart.title), _Bars(sheet.chart)])
        yield platypus.KeepTogether(
            [*self.section(sheet.check, 0.85), self.text(sheet.footer, 0.85)]
        )
        if sheet.code and sheet.code.is_slip:
            yield _Slip(sheet.code.svg)

    def text(
        self, text: str, scale: float = 1, font: str = _PLAIN, colour: str = INK, align: int = 0
    ) -> Any:
        """All wrapped text comes through here, since a paragraph reads tags."""
        return platypus.Paragraph(escape(text), _style(scale * self.size, font, colour, align))

    def heading(self, title: str, colour: str = _DEEP) -> list[Any]:
        return [platypus.Spacer(0, 0.9 * self.size), self.text(title, 1.2, _BOLD, colour)]

    def letterhead(self, sheet: Sheet) -> Any:
        """The recipient stands where the window of an envelope is."""
        name, *place = sheet.issuer
        issuer = [self.text(name, 1.4, _BOLD, _DEEP), self.text(", ".join(place), colour=_SOFT)]
        lines = (self.text(line, 10 / self.size) for line in sheet.recipient)
        recipient = [platypus.Spacer(0, 23 * mm), *lines]
        details = self.pairs(sheet.details, 30 * mm, 62 * mm) if sheet.details else ""
        return platypus.Table(
            [[issuer, ""], [recipient, details]],
            [_WIDTH - 92 * mm, 92 * mm],
            minRowHeights=[13 * mm, 46 * mm],
            style=[
                *_NO_PADDING,
                ("VALIGN", (0, 0), (0, -1), "TOP"),
                ("VALIGN", (1, 1), (1, 1), "MIDDLE"),
                ("SPAN", (0, 0), (1, 0)),
            ],
        )

    def pairs(self, pairs: Sequence[tuple[str, str]], *widths: float) -> Any:
        rows = [[self.text(name, colour=_SOFT), self.text(value)] for name, value in pairs]
        style = [*_NO_PADDING, ("VALIGN", (0, 0), (-1, -1), "TOP")]
        return platypus.Table(rows, widths, style=style, hAlign="LEFT")

    def section(self, section: Section, scale: float = 1) -> Iterator[Any]:
        if section.facts:
            yield self.facts(section.facts)
        else:
            yield platypus.CondPageBreak(8 * self.size)
            yield from self.heading(section.title, RED if section.tone == "bad" else _DEEP)
        yield from (self.text(text, scale) for text in (*section.points, *section.paragraphs))
        if section.command:
            # In the other font, two hyphens look like one dash.
            yield self.text(
                section.command, scale, "Courier" if section.command.isascii() else _PLAIN
            )
        yield from map(self.table, section.tables)

    def facts(self, facts: Sequence[Fact]) -> Any:
        cells = [
            [
                self.text(fact.label, font=_BOLD),
                self.text(fact.value, 1.6, _BOLD, _DEEP),
                self.text(fact.note, 0.9, colour=_SOFT),
            ]
            for fact in facts
        ]
        style = [
            ("BACKGROUND", (0, 0), (-1, -1), _TINT),
            ("LINEAFTER", (0, 0), (-2, -1), 4, "#ffffff"),
            ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ]
        widths = [_WIDTH / len(cells)] * len(cells)
        return platypus.Table([cells], widths, style=style, spaceBefore=6, spaceAfter=3)

    def table(self, table: Table) -> Any:
        widths = (
            [_WIDTH - 22 * mm] if len(table.header) == 2 else [_WIDTH - 80 * mm, 22 * mm, 36 * mm]
        )
        rows = [list(row) for row in (table.header, *table.rows, table.footer)]
        for row in rows[1:-1]:
            # Plain cells are set many times faster, but do not wrap.
            if pdfmetrics.stringWidth(row[0], _PLAIN, self.size) > widths[0] - 6:
                row[0] = self.text(row[0])
        style = [
            *_NO_PADDING,
            ("RIGHTPADDING", (-1, 0), (-1, -1), 0),
            ("BOTTOMPADDING", (0, 0), (-1, -1), self.size / 7),
            ("FONT", (0, 0), (-1, -2), _PLAIN, self.size),
            ("FONT", (0, -1), (-1, -1), _BOLD, self.size),
            ("TEXTCOLOR", (0, 0), (-1, 0), _SOFT),
            ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
            ("LINEBELOW", (0, 0), (-1, -2), 0.4, _RULE),
            ("LINEABOVE", (0, -1), (-1, -1), 0.6, _SOFT),
        ]
        return platypus.Table(rows, [*widths, 22 * mm], style=style, repeatRows=1, spaceBefore=4)

    def payment(self, sheet: Sheet, section: Section) -> Any:
        width = _WIDTH - _CODE - 4 * mm
        words = [*self.heading(section.title), *map(self.text, section.paragraphs)]
        words += [platypus.Spacer(0, 3), self.pairs(sheet.transfer, 24 * mm, width - 24 * mm)]
        if sheet.code is None or sheet.code.is_slip:
            return platypus.KeepTogether(words)
        code = _drawing(sheet.code.svg, _CODE)
        style = [*_NO_PADDING, ("VALIGN", (0, 0), (-1, -1), "TOP")]
        return platypus.Table([[words, code]], [_WIDTH - _CODE, _CODE], style=style)


def _drawing(svg: bytes, width: float) -> Any:
    drawing = svg2rlg(io.BytesIO(svg))
    scale = width / drawing.width
    drawing.scale(scale, scale)
    drawing.width, drawing.height = width, scale * drawing.height
    return drawing


class _Bars(platypus.Flowable):  # type: ignore[misc]
    def __init__(self, chart: Chart) -> None:
        super().__init__()
        self.chart, self.width, self.height = chart, _WIDTH, 23 * mm

    def draw(self) -> None:
        canvas, chart, left, top, tall = self.canv, self.chart, 10 * mm, 21 * mm, 14 * mm
        step = (_WIDTH - left) / chart.days
        canvas.setFont(_PLAIN, 7)
        canvas.setFillColor(_SOFT)
        canvas.setStrokeColor(_RULE)
        for down, label in chart.ticks:
            canvas.line(left, top - down * tall, _WIDTH, top - down * tall)
            canvas.drawRightString(left - 3, top - down * tall - 2, label)
        for day in range(chart.days):
            canvas.drawCentredString(left + (day + 0.5) * step, 4 * mm, str(day + 1))
        for place, (_, name) in enumerate(chart.legend):
            canvas.drawString(left + (place * 40 + 3) * mm, 0, name)
        for place, (colour, _) in enumerate(chart.legend):
            canvas.setFillColor(colour)
            canvas.rect(left + place * 40 * mm, 0, 2 * mm, 2 * mm, 0, 1)
        for day, down, height, colour in chart.bars:
            canvas.setFillColor(colour)
            canvas.rect(
                left + (day + 0.15) * step, top - down * tall, 0.7 * step, -height * tall, 0, 1
            )


class _Slip(platypus.Flowable):  # type: ignore[misc]
    """A QR bill must stand on the lower edge of a sheet."""

    def __init__(self, svg: bytes) -> None:
        super().__init__()
        self.drawing, self.width, self.height = _drawing(svg, A4[0]), _WIDTH, _SLIP_HEIGHT - _FOOT
        _use_our_font_where_needed(self.drawing)

    def drawOn(self, canvas: Any, *_place: Any, **_spare: Any) -> None:  # noqa: N802
        renderPDF.draw(self.drawing, canvas, 0, 0)


def _use_our_font_where_needed(shape: Any) -> None:
    """The standard asks for Helvetica, which in a PDF has only Western European letters."""
    for inner in getattr(shape, "contents", ()):
        _use_our_font_where_needed(inner)
    text = getattr(shape, "text", "")
    if text.encode("cp1252", "ignore").decode("cp1252") != text:
        shape.fontName = _PLAIN

"""Users' text in a CSV file."""


def csv_field(text: str) -> str:
    """Quote as CSV needs, after an apostrophe if a spreadsheet would take it for a formula."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text

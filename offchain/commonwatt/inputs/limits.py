"""How much the readers accept. docs/reference/inputs.md states each limit."""

MAX_FILE_BYTES = 2**30
"""Of a table, as stored and once it is gunzipped."""
MAX_CELLS = 200_000_000
MAX_COLUMNS = 25_000
MAX_WORKBOOK_BYTES = 2**29
"""Of a workbook's parts, unpacked."""
MAX_WORKBOOK_CELLS = 20_000_000
MAX_XML_BYTES = 2**28
MAX_MEMBERS = 10_000
MAX_SPAN_DAYS = 3_660
MAX_MEMBER_SLOTS = 120_000_000
FIRST_YEAR, LAST_YEAR = 1990, 2099

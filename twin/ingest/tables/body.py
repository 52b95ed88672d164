"""The rows under a header: those that are data are made as wide as it, and the others are left out."""

from collections.abc import Callable, Iterator

from twin.ingest.tables.columns import Columns
from twin.ingest.tables.files import NumberedRow
from twin.ingest.tables.layout import is_comment, is_filled, is_header_like

_TOTALS = ("Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum", "Summe", "Gesamt", "Average")


def data_rows(
    file: str,
    rows: Iterator[NumberedRow],
    header: list[str],
    may_be_short: Callable[[int], bool],
    damaged: Callable[[int, str], None],
) -> Iterator[NumberedRow]:
    """`may_be_short(line)`: whether the cells that a line lacks can only be its last, and empty."""
    width, special = len(header), {header[0], *_TOTALS}
    names = {name.lower() for name in header}
    columns = Columns(file)
    list(columns.named(0, header))
    reordered = 0  # the width of a later header that differs from the first

    def fits(line: int, cells: list[str], width: int = width) -> bool:
        if is_filled(cells[width:]):
            damaged(
                line, f"the row has {len(cells)} cells, not {width}. Quote a cell that holds the separator."
            )
        elif len(cells) < width and not may_be_short(line):
            damaged(line, f"the row has {len(cells)} cells, not {width}. Complete it or remove it.")
        else:
            cells[width:] = [""] * (width - len(cells))
            return True
        return False

    def is_footer(cells: list[str]) -> bool:
        lone_words = len(cells) == 1 and (cells[0][0].isalpha() or cells[0].startswith("```"))
        return width > 1 and (lone_words or cells[0] in _TOTALS)

    footer: NumberedRow | None = None  # unless another row follows it
    for row in rows:
        line, cells = row
        if (len(cells) != width or cells[0].strip().lower() in names) and is_header_like(header, cells):
            list(columns.named(line, cells))
            reordered = 0 if _repeats(header, cells) else len(cells)
            continue
        if reordered and is_filled(cells) and not is_comment(cells) and not is_footer(cells):
            if not fits(line, cells, reordered):
                continue
            row = line, cells = columns.row(line, cells)
        # Comments and empty rows start with a character that sorts before the minus sign.
        if len(cells) == width and cells[0] >= "-" and cells[0] not in special and not footer:
            yield row
        elif is_filled(cells) and not is_comment(cells) and not _repeats(header, cells):
            if footer and fits(*footer):
                yield footer
            footer = row if is_footer(cells) else None
            if not footer and fits(line, cells):
                yield row


def _repeats(header: list[str], cells: list[str]) -> bool:
    """As in files that were joined end to end."""
    return cells[0].strip() == header[0] and [cell.strip() for cell in cells[: len(header)]] == header

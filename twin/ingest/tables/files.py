"""From a file as it was saved to lines of text or a worksheet's rows: compression, encoding, line ends."""

import codecs
import gzip
import io
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.ingest.encoding import WINDOWS_FALLBACK

MAX_LINE = 2**20  # characters
MAX_WORKBOOK = 2**29  # bytes, unpacked
MAX_CELLS = 50_000_000  # of a worksheet, empty ones included
# Measurements shrink 3 to 30 times, and deflate cannot pass 1,032.
MAX_EXPANSION, EXPANSION_FROM = 500, 2**24

NumberedRow = tuple[int, list[str]]

_CHUNK = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"%PDF": "a PDF file",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


class _Counted(io.RawIOBase):
    """Chunks as a file, for gzip."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest, self.count = chunks, b"", 0

    def read(self, size: int = -1) -> bytes:
        if len(self._rest) < min(size, 16):
            self._rest += next(self._chunks, b"")
        taken, self._rest = self._rest[:size], self._rest[size:]
        self.count += len(taken)
        return taken


class SavedFile:
    """A file, a pipe, or standard input as `-`. Its content decides its format, not its name."""

    def __init__(self, path: str | Path, stack: ExitStack) -> None:
        self.name = "standard input" if str(path) == "-" else str(path)
        self.rereadable = str(path) != "-" and Path(path).is_file()
        try:
            file: Any = sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from None
        self._stack = stack
        self.unfinished_line: int | None = None  # the last, once it is known to have no line end
        self._start(iter(lambda: file.read1(_CHUNK), b""))
        if self._head.startswith(b"\x1f\x8b"):
            self._start(self._unzipped(_Counted(self._chunks)))
        for mark, kind in _OTHER_FORMATS.items():
            if self._head.startswith(mark):
                raise InputError(f"{self.name}: this is {kind}. Save it as CSV or xlsx.")
        self.is_workbook = self._head.startswith(b"PK\x03\x04")

    def _start(self, chunks: Iterator[bytes]) -> None:
        self._head = b""
        while len(self._head) < 4 and (chunk := next(chunks, b"")):
            self._head += chunk
        self._chunks: Iterator[bytes] = chain([self._head], chunks)

    def _unzipped(self, packed: _Counted) -> Iterator[bytes]:
        size = 0
        try:
            with gzip.GzipFile(fileobj=packed) as file:
                while chunk := file.read1(_CHUNK):
                    size += len(chunk)
                    self._limit_expansion(size, packed.count)
                    yield chunk
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(f"{self.name}: the gzip file is cut short or damaged. Copy it again.") from None

    def _limit_expansion(self, size: int, packed: int) -> None:
        if size > max(EXPANSION_FROM, MAX_EXPANSION * packed):
            raise InputError(
                f"{self.name}: it unpacks to over {MAX_EXPANSION} times its size. "
                "If you trust it, unpack it and give the table as CSV."
            )

    def _decoder(self) -> codecs.IncrementalDecoder:
        head = self._head[:512]
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        even, odd = head[::2].count(0), head[1::2].count(0)
        if not encoding and abs(even - odd) > len(head) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        if encoding:
            return codecs.getincrementaldecoder(encoding)("replace")
        if sum(byte < 9 or 13 < byte < 26 for byte in head.rstrip(b"\0")) > max(2, len(head) / 20):
            raise InputError(f"{self.name}: this is not a text file. Save it as CSV or xlsx.")
        return codecs.getincrementaldecoder("utf-8")(WINDOWS_FALLBACK)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Numbered from 1, without their ends."""
        return enumerate(chain.from_iterable(self._batches()), 1)

    def _batches(self) -> Iterator[list[str]]:
        decoder = io.IncrementalNewlineDecoder(self._decoder(), translate=True)
        rest, count = "", 0
        for chunk in chain(self._chunks, [b""]):
            text = decoder.decode(chunk, final=not chunk)
            # Files joined with `cat` have byte-order marks inside, and DOS ends a file with Ctrl-Z.
            lines = (rest + text.replace("\ufeff", "").replace("\x1a", "")).split("\n")
            if len(lines[0]) > MAX_LINE:
                raise InputError(
                    f"{self.name}:{count + 1}: the line is over {MAX_LINE:,} characters. Give one row a line."
                )
            rest = lines.pop()
            count += len(lines)
            yield lines
        self.unfinished_line = count + 1
        yield [rest.rstrip("\0")]

    def sheet(self) -> Iterator[NumberedRow]:
        """The rows of the first visible worksheet that looks like a table."""
        try:
            sheets = [each for each in self._workbook().worksheets if each.sheet_state == "visible"]
            count = 0
            for line, values in enumerate(_values(max(sheets, key=_likeness)), 1):
                if (count := count + len(values) + 16) > MAX_CELLS:  # an empty row costs time too
                    raise InputError(f"{self.name}: the sheet has over {MAX_CELLS:,} cells. Save it as CSV.")
                yield line, [_cell_text(value) for value in values]
        except InputError:
            raise
        except Exception:  # openpyxl lets through whatever its XML and zip readers raise
            raise InputError(
                f"{self.name}: this is a damaged workbook, or another kind of zip file. "
                "Unpack it, or save the table as CSV or xlsx."
            ) from None

    def _workbook(self) -> Any:
        import openpyxl

        packed = io.BytesIO()
        while packed.tell() <= MAX_WORKBOOK and (chunk := next(self._chunks, b"")):
            packed.write(chunk)
        size = packed.tell()
        unpacked = size if size > MAX_WORKBOOK else sum(m.file_size for m in zipfile.ZipFile(packed).filelist)
        if unpacked > MAX_WORKBOOK:
            raise InputError(f"{self.name}: the workbook holds over {MAX_WORKBOOK >> 20} MB. Save it as CSV.")
        self._limit_expansion(unpacked, size)
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # about styles and extensions, which no cell needs
        book = openpyxl.load_workbook(packed, read_only=True, data_only=True, keep_links=False)
        self._stack.callback(book.close)
        return book


def _values(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some writers state them wrongly
    return sheet.iter_rows(values_only=True)


def _likeness(sheet: Any) -> tuple[bool, bool]:
    """Ranks a table above a cover sheet of notes, and that above an empty sheet."""
    filled = [sum(value is not None for value in row) for row in islice(_values(sheet), 50)]
    return sum(count > 1 for count in filled) > 1, any(filled)


def _cell_text(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)

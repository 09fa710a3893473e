"""Opening a file: text in any encoding and with any separator, workbooks, and Parquet."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from dcmg_gym.data.series.cells import cell_text, clean, shown
from dcmg_gym.data.series.header import HEAD_ROWS, Row, Table, find_header, frame_table, rows_table
from dcmg_gym.data.series.request import MAX_FILE_MB, Reading
from dcmg_gym.errors import InputError, MissingExtraError

_MAX_BYTES = MAX_FILE_MB * 10**6
_HEAD_BYTES = 1 << 18
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "cp950")
_SEPARATORS = "\t;|,"  # The comma comes last, since files with the others may have decimal commas.


@contextmanager
def open_table(reading: Reading, path: Path) -> Iterator[Table]:
    """The table that has the wanted column. The kind of file is told from its first bytes."""
    try:
        _refuse_size(reading, path.stat().st_size, "is")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic.startswith(b"PK\x03"):
            with _workbook(reading, path) as book:
                yield _sheet_table(reading, book)
            return
        if reading.settings.sheet is not None:
            raise reading.error("the file is no .xlsx workbook; remove the setting sheet")
        if magic == b"PAR1":
            yield frame_table(reading, _parquet(reading, path))
        elif magic == b"\xd0\xcf\x11\xe0":
            raise reading.error("an .xls or password-protected workbook; save it as plain .xlsx or CSV")
        else:
            packed = magic.startswith(b"\x1f\x8b")
            yield _text_table(reading, _unpacked(reading, path) if packed else path.read_bytes())
    except FileNotFoundError:
        raise reading.error(f"no such file (looked for {path.absolute()})") from None
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise reading.error(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _refuse_size(reading: Reading, size: int, verb: str) -> None:
    if size > _MAX_BYTES:
        raise reading.error(
            f"the file {verb} {size / 1e6:,.0f} MB, over the limit of {MAX_FILE_MB:,} MB; "
            "export fewer columns or a shorter time"
        )


def _unpacked(reading: Reading, path: Path) -> bytes:
    content = io.BytesIO()
    with gzip.open(path) as stream:
        while content.write(stream.read(_HEAD_BYTES)):
            _refuse_size(reading, content.tell(), "unpacks to at least")
    return content.getvalue()


def _text_table(reading: Reading, content: bytes) -> Table:
    encoding = reading.settings.encoding or _encoding(reading, content)
    head = content[:_HEAD_BYTES].decode(encoding, "replace").lstrip("\ufeff")
    if not head.strip():
        raise reading.error("the file is empty")
    if head.count("\0") > len(head) // 4 or head.lstrip().lower().startswith(("<", "{", "%pdf")):
        raise reading.error("the file is not a table; give CSV, .xlsx or Parquet")
    reading.limit_rows(max(content.count(b"\n"), content.count(b"\r")))

    lines = [line for line in head.splitlines()[:HEAD_ROWS] if line.strip()]
    declared = re.match(r'"?sep=(.)', head, re.IGNORECASE)
    separators = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)]
    separators = [*(declared[1] if declared else ""), *separators, *_SEPARATORS]
    for separator in separators:
        rows = _records(reading, content, encoding, separator)
        try:
            top = list(islice(rows, HEAD_ROWS))
        except InputError:  # A wrong separator can leave quotes open; the right one fails again below.
            continue
        if find_header(reading, top) is not None:
            return rows_table(reading, chain(top, rows), separator)
    return rows_table(reading, _records(reading, content, encoding, separators[0]), separators[0])


def _encoding(reading: Reading, content: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and start.count(0) < 0.6 * len(start):
            return encoding
    try:
        content.isascii() or content.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so the one that spells the column's name will do.
        name = clean(reading.settings.column).casefold()
        for encoding in (*_CODE_PAGES, "mac-roman", "cp850", "utf-8"):
            if name in clean(content[:20_000].decode(encoding, "replace")).casefold():
                return encoding
        return _CODE_PAGES[0]
    return "utf-8"


def _records(reading: Reading, content: bytes, encoding: str, separator: str) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    line = 1
    open_quote = "a quotation mark is not closed, so the lines below it count as one cell; remove it"
    try:
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise reading.error(open_quote, line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise reading.error(open_quote if reader.line_num > line else "the line is too long", line) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return re.search(rf"[\r\n][^\r\n]*\d{re.escape(separator)} ?-?\d", cell) is not None


@contextmanager
def _workbook(reading: Reading, path: Path) -> Iterator[Any]:
    import openpyxl

    reading.row_word = "row"
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and other parts without values.
        with _damage_refused(reading):
            with zipfile.ZipFile(file) as archive:
                _refuse_size(reading, sum(part.file_size for part in archive.infolist()), "unpacks to")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        try:
            yield book
        finally:
            book.close()


@contextmanager
def _damage_refused(reading: Reading) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise reading.error(
            f"not a sound .xlsx workbook ({error}); unpack it if it is an archive, or save it as .xlsx or CSV"
        ) from None


def _sheet_rows(reading: Reading, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare a size of one cell.
    with _damage_refused(reading):
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [cell_text(value) for value in values]


def _sheet_table(reading: Reading, book: Any) -> Table:
    sheets = book.worksheets
    if (wanted := reading.settings.sheet) is not None:
        sheets = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
    if not sheets:
        raise reading.error(f'sheet = "{wanted}": no such sheet (there are {_titles(book.worksheets)})')
    heads = [list(islice(_sheet_rows(reading, sheet), HEAD_ROWS)) for sheet in sheets]
    fitting = [
        sheet for sheet, head in zip(sheets, heads, strict=True) if find_header(reading, head) is not None
    ]
    if len(fitting) > 1:
        raise reading.error(
            f"the sheets {_titles(fitting)} each have a column {shown(reading.settings.column)}; "
            f"choose one with sheet = {shown(fitting[0].title)}"
        )
    sheet = fitting[0] if fitting else sheets[heads.index(max(heads, key=len))]
    if len(book.worksheets) > 1:
        reading.name += f", sheet {shown(sheet.title)}"
    return rows_table(reading, _sheet_rows(reading, sheet), None)


def _titles(sheets: list[Any]) -> str:
    return ", ".join(shown(sheet.title) for sheet in sheets)


def _parquet(reading: Reading, path: Path) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise MissingExtraError(
            f"{reading.name}: Parquet files need pyarrow: pip install 'dcmg-gym[parquet]'"
        ) from None
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            reading.limit_rows(file.metadata.num_rows)
            groups = (file.metadata.row_group(k) for k in range(file.metadata.num_row_groups))
            _refuse_size(reading, sum(group.total_byte_size for group in groups), "unpacks to")
            return file.read(use_pandas_metadata=True).to_pandas()
    except pyarrow.ArrowException as error:
        raise reading.error(f"not a sound Parquet file ({error}); export it again") from None

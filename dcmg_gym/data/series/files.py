"""Opening a file: text in any encoding and with any separator, workbooks, and Parquet."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from dcmg_gym.data.series.cells import Row, cell_text, clean, listed, shown
from dcmg_gym.data.series.header import HEAD_ROWS, Table, find_header, frame_table, rows_table
from dcmg_gym.data.series.request import MAX_FILE_MB, Reading
from dcmg_gym.errors import InputError, MissingExtraError

_MAX_BYTES = MAX_FILE_MB * 10**6
_MAX_CELLS = 50_000_000
_DAY_ONE = ("1900-01-01", "1900-01-01 00:00:00")  # How a sheet holds the time 24:00.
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


def open_table(reading: Reading, path: Path, *, ends_only: bool = False) -> Table:
    """The table that has the wanted column. The kind of file is told from its first bytes.

    With `ends_only`, a long text file gives only its first and last rows.
    """
    try:
        _refuse_size(reading, path.stat().st_size, "is")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic.startswith((b"PK\x03", b"\xd0\xcf\x11\xe0")):
            return _sheet_table(reading, _sheets(reading, path))
        if reading.settings.sheet is not None:
            raise reading.error("the file is no workbook; remove the setting sheet")
        if magic == b"PAR1":
            return frame_table(reading, _parquet(reading, path))
        packed = magic.startswith(b"\x1f\x8b")
        return _text_table(reading, _unpacked(reading, path) if packed else path.read_bytes(), ends_only)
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


def _text_table(reading: Reading, content: bytes, ends_only: bool) -> Table:
    encoding = reading.settings.encoding or _encoding(reading, content)
    head = content[:_HEAD_BYTES].decode(encoding, "replace").lstrip("\ufeff")
    if not head.strip():
        raise reading.error("the file is empty")
    if head.count("\0") > len(head) // 4 or head.lstrip().lower().startswith(("<", "{", "%pdf")):
        raise reading.error("the file is not a table; give CSV, a workbook or Parquet")
    reading.limit_rows(max(content.count(b"\n"), content.count(b"\r")))
    if ends_only and len(content) > 2 * _HEAD_BYTES:
        # The first bytes may mark the encoding, and a character may be four bytes wide.
        tail = (content[:4] + content[(len(content) - _HEAD_BYTES) // 4 * 4 :]).decode(encoding, "replace")
        content, encoding = "\n".join(head.splitlines()[:-1] + tail.splitlines()[1:]).encode(), "utf-8"

    lines = [line for line in head.splitlines()[:HEAD_ROWS] if line.strip()]
    declared = re.match(r'"?sep=(.)', head, re.IGNORECASE)
    separators = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)]
    if reading.settings.decimal == ",":  # A lone column of such numbers has commas on every line.
        separators = [mark for mark in separators if mark != ","]
    separators = [*(declared[1] if declared else ""), *separators, *_SEPARATORS]
    for separator in separators:
        try:
            top = list(islice(_records(reading, content, encoding, separator), HEAD_ROWS))
        except InputError:  # A wrong separator can leave quotes open; the right one fails again below.
            continue
        if find_header(reading, top) is not None:
            break
    else:
        separator = separators[0]
    return rows_table(reading, partial(_records, reading, content, encoding, separator), separator)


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


def _sheets(reading: Reading, path: Path) -> dict[str, list[list[Any]]]:
    """The cells of the sheet that the settings name, or of every sheet."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    reading.row_word = "row"
    wanted = reading.settings.sheet
    try:
        if zipfile.is_zipfile(path):
            _refuse_large_parts(reading, path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        chosen = [name for name in titles if name.strip().casefold() == (wanted or name).strip().casefold()]
        if not chosen:
            raise reading.error(f'sheet = "{wanted}": no such sheet (there are {listed(titles)})')
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic of the Rust library is no `Exception`.
        raise reading.error(
            f"not a sound .xlsx, .xls or .ods workbook ({error}); unpack it if it is an archive, remove its "
            "password if it has one, or save it as CSV"
        ) from None


def _refuse_large_parts(reading: Reading, path: Path) -> None:
    """A sheet is held as a full rectangle, so one cell in its far corner would take all memory."""
    with zipfile.ZipFile(path) as archive:
        _refuse_size(reading, sum(part.file_size for part in archive.infolist()), "unpacks to")
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            columns = sum((code - 64) * 26**k for k, code in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > _MAX_CELLS:
                raise reading.error(
                    f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, over the limit of "
                    f"{_MAX_CELLS:,} cells; delete the rows and columns outside its table, or save it as CSV"
                )


def _sheet_rows(cells: list[list[Any]]) -> Iterator[Row]:
    for number, values in enumerate(cells, 1):
        yield number, ["24:00" if text in _DAY_ONE else text for text in map(cell_text, values)]


def _sheet_table(reading: Reading, sheets: dict[str, list[list[Any]]]) -> Table:
    heads = {title: list(islice(_sheet_rows(cells), HEAD_ROWS)) for title, cells in sheets.items()}
    fitting = [title for title, head in heads.items() if find_header(reading, head) is not None]
    if len(fitting) > 1:
        raise reading.error(
            f"the sheets {listed(fitting)} each have a column {shown(reading.settings.column)}; "
            f"choose one with sheet = {shown(fitting[0])}"
        )
    title = fitting[0] if fitting else max(heads, key=lambda title: len(heads[title]))
    if len(sheets) > 1 or reading.settings.sheet:
        reading.name += f", sheet {shown(title)}"
    return rows_table(reading, partial(_sheet_rows, sheets[title]), None)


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

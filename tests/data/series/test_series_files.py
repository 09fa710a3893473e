"""One table, saved in the ways that people, Windows and spreadsheets save it."""

import gzip
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from series_samples import POWER_KW, TIMES, assert_series, saved, table_text

from dcmg_gym import InputError, read_series, read_series_report
from dcmg_gym.data.series import request
from dcmg_gym.errors import MissingExtraError

PLAIN = table_text()
HEADER, *LINES = PLAIN.splitlines()
FRAME = pd.DataFrame({"Time": TIMES, "Load (kW)": POWER_KW})


def lines(*parts):
    return "\n".join(parts) + "\n"


def with_line(number, text):
    rows = PLAIN.splitlines()
    rows[number - 1] = text
    return lines(*rows)


def spelled(form, header="Time;Load (kW)"):
    return table_text(values=[form(value) for value in POWER_KW], header=header)


SAME = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "semicolons": PLAIN.replace(",", ";"),
    "bars": PLAIN.replace(",", "|"),
    "spaces around cells": PLAIN.replace(",", " , "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', PLAIN),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "code fence": lines("```csv", HEADER, *LINES, "```"),
    "title": lines("Load (kW)", "", HEADER, *LINES),
    "details above": lines("Channel,Load (kW)", "From,2024-01-11", "Meter,4711", "", HEADER, *LINES),
    "group row": lines(",Site", HEADER, *LINES),
    "unit row": lines("Time,Load", ",[kW]", *LINES),
    "empty rows": lines(HEADER, "", *LINES[:5], ",", "   ", *LINES[5:], ",", ""),
    "totals": lines(HEADER, *LINES[:24], "Subtotal,99999", *LINES[24:], "Total,999999", "Made by Acme"),
    "total on top": lines(HEADER, "Total,999999", *LINES),
    "unlabelled total": lines(HEADER, *LINES, ",999999"),
    "exports pasted together": lines(HEADER, *LINES[:40], HEADER, *LINES[30:]),
    "newest first": lines(HEADER, *LINES[::-1]),
    "newest day first": lines(HEADER, *LINES[48:], *LINES[24:48], *LINES[:24]),
    "capitals": PLAIN.upper(),
    "snake case": lines("time,load_kw", *LINES),
    "full-width": lines("Time,Load\uff08kW\uff09", *LINES).replace("1", "\uff11"),
    "columns reversed": FRAME.iloc[:, ::-1].to_csv(index=False),
    "row numbers": FRAME.to_csv(),
    "names like dates": FRAME.assign(**{"Gen 1": 3, "17": 4, "18": 5}).to_csv(index=False),
    "export time": FRAME.assign(Exported="2024-03-01 09:30").iloc[:, ::-1].to_csv(index=False),
    "line break in a note": FRAME.assign(Note="one\ntwo").to_csv(index=False),
    "code page": FRAME.assign(Site="Zürich").to_csv(index=False).encode("cp1252"),
    "decimal comma": spelled(lambda x: f"{x}".replace(".", ",")),
    "quoted decimal comma": spelled(lambda x: f'"{x}"'.replace(".", ","), HEADER),
    "thousands commas": spelled(lambda x: f'"{x:,}"', HEADER),
    "thousands points": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,"))),
    "thousands spaces": spelled(lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
    "thousands apostrophes": spelled(lambda x: f"{x:,}".replace(",", "'")),
    "exponents": spelled(lambda x: f"{x:.8E}".replace(".", ",")),
    "unit in the cells": spelled(lambda x: f"{x} kW", "Time;Load"),
    "unit column": spelled(lambda x: f"{x};kW", "Time;Load;Unit"),
}


@pytest.mark.parametrize("way", SAME)
def test_a_file_saved_another_way_reads_the_same(tmp_path, way):
    assert_series(read_series(saved(tmp_path, SAME[way]), "Load (kW)"))


REFUSED = {
    "empty": ("", "the file is empty"),
    "header only": (HEADER, "line 1: .* has no data"),
    "no values": (table_text(values=[""] * 72), "has no numbers"),
    "other name": (lines("Time,PV (kW)", *LINES), r'line 1: no column .* "Time", "PV \(kW\)"'),
    "no header": (lines(*LINES), 'column = "#2"'),
    "no times": (FRAME.assign(Time=np.arange(72) + 5).to_csv(index=False), "no column of dates"),
    "two of a name": (lines(HEADER + ",Load (kW)", *(row + ",1" for row in LINES)), "#2"),
    "word in a number": (with_line(2, "2024-01-11 00:00,about 12"), 'line 2: "about 12" is not a number'),
    "infinity": (with_line(9, "2024-01-11 07:00,inf"), 'line 9: "inf"'),
    "overflow": (with_line(9, "2024-01-11 07:00,3.4e38"), "line 9: .* is no reading"),
    "two decimal marks": (with_line(9, '2024-01-11 07:00,"12,5"'), 'line 9: "12,5" .* decimal mark'),
    "bare decimal comma": (with_line(9, "2024-01-11 07:00,12,5"), "line 9: 3 cells under a header of 2"),
    "open quote": (with_line(9, '2024-01-11 07:00,"12'), "line 9: a quotation mark"),
    "broken first date": (with_line(2, "2024-01-1l 00:00,5"), "line 2: .* is no date"),
    "broken last date": (with_line(73, "2024-01-1l 23:00,5"), "line 73: .* is no date"),
    "value without time": (with_line(9, ",5"), "line 9: a value has no time"),
    "second table": (with_line(30, "Time,PV (W)"), "line 30: another table"),
    "mixed units": (spelled(lambda x: f"{x} {'kW' if x > 300 else 'W'}"), "line 19: the unit changes"),
    "json": ('{"load": [1, 2]}', "not a table"),
    "cut old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "not a sound .xlsx, .xls or .ods"),
    "cut workbook": (b"PK\x03\x04" + bytes(99), "not a sound .xlsx"),
    "cut parquet": (b"PAR1" + bytes(99), "not a sound Parquet"),
    "cut gzip": (gzip.compress(PLAIN.encode())[:99], "cannot be read"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_faulty_file_is_refused_with_its_line_and_cause(tmp_path, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=rf"load\.csv.*{message}"):
        read_series(saved(tmp_path, content), "Load (kW)")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zähler (kW)", "cp1252"),
        ("Zużycie (kW)", "cp1250"),
        ("Нагрузка (кВт)", "cp1251"),
        ("负荷 (kW)", "gbk"),
    ],
)
def test_the_code_page_is_the_one_that_spells_the_name(tmp_path, name, encoding):
    assert_series(read_series(saved(tmp_path, table_text(header=f"t;{name}").encode(encoding)), name))


def test_a_rare_code_page_needs_its_setting(tmp_path):
    path = saved(tmp_path, table_text(header="t;Нагрузка (kW)").encode("koi8-r"))
    with pytest.raises(InputError, match="set encoding"):
        read_series(path, "Нагрузка")
    assert_series(read_series(path, "Нагрузка", encoding="koi8-r"))


def test_columns_are_found_by_loose_name_by_sign_and_by_place(tmp_path):
    frame = pd.DataFrame({"t": TIMES, "A+ [kW]": POWER_KW, "A- [kW]": 0.5, "4711": 2, "4712": 3})
    path = saved(tmp_path, frame.to_csv(index=False))
    assert_series(read_series(path, "a+"))
    assert_series(read_series(path, "a-"), power_kw=0.5)
    assert_series(read_series(path, "4712", unit="kW"), power_kw=3)
    assert_series(read_series(saved(tmp_path, lines(*LINES)), "#2", unit="kW"))


@pytest.mark.parametrize(("sign", "other"), [".,", ",."])
def test_a_number_like_1_234_is_settled_by_evidence_or_by_the_setting(tmp_path, sign, other):
    values = [f"1{sign}234"] * 72
    path = saved(tmp_path, table_text(values=values, header="Time;Load (kW)"))
    with pytest.raises(InputError, match=rf'line 2: "1{sign}234" is ambiguous; set decimal'):
        read_series(path, "Load")
    assert_series(read_series(path, "Load", decimal=sign), power_kw=1.234)
    assert_series(read_series(path, "Load", decimal=other), power_kw=1234)
    leading_zero = table_text(values=[*values[1:], f"0{sign}500"], header="Time;Load (kW)")
    assert read_series(saved(tmp_path, leading_zero), "Load").iloc[0] == 1.234
    neighbour = table_text(values=[f"{value};20{other}5" for value in values], header="Time;Load (kW);T")
    assert_series(read_series(saved(tmp_path, neighbour), "Load"), power_kw=1234)


def test_points_between_commas_are_decimal_unless_they_pass_for_thousands(tmp_path):
    assert_series(read_series(saved(tmp_path, table_text(values=["1.234"] * 72)), "Load"), power_kw=1.234)
    with pytest.raises(InputError, match="ambiguous"):
        read_series(saved(tmp_path, table_text(values=["987", "1.234"] * 36)), "Load")


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_margin_and_mixed_cells(tmp_path):
    values = [f"{x}".replace(".", ",") if k % 2 else x for k, x in enumerate(POWER_KW)]
    rows = [[None, time, value] for time, value in zip(TIMES, values, strict=True)]
    table = [["Report"], [], [None, "Time", "Load (kW)"], *rows, [None, "Sum", "=SUM(C4:C75)"]]
    path = workbook(tmp_path / "LOAD.XLSX", {"Notes": [["See next sheet"]], "Data": table})
    assert_series(read_series(path, "load"))


def test_a_workbook_with_dates_and_times_apart_up_to_24_00(tmp_path):
    hours = [pd.Timedelta(hours=time.hour + 1).to_pytimedelta() for time in TIMES]
    dates = [time.date() if time.hour == 0 else None for time in TIMES]  # As merged cells leave them.
    table = [("Date", "Time", "Load (kW)"), *zip(dates, hours, POWER_KW, strict=True)]
    assert_series(read_series(workbook(tmp_path / "load.xlsx", {"Data": table}), "Load"))


def test_an_old_excel_workbook_and_an_open_document(tmp_path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Data")
    for row, (time, value) in enumerate([FRAME.columns, *zip(TIMES, POWER_KW, strict=True)]):
        sheet.write(row, 0, time, style)
        sheet.write(row, 1, value)
    book.save(tmp_path / "load.xls")
    FRAME.to_excel(tmp_path / "load.ods", index=False, startrow=2)
    for name in ("load.xls", "load.ods"):
        assert_series(read_series(tmp_path / name, "Load"))


def test_a_workbook_with_a_formulas_error_and_one_with_a_cell_in_the_far_corner(tmp_path):
    rows = [[time, "#DIV/0!" if k == 5 else 2.0] for k, time in enumerate(TIMES)]
    report = read_series_report(workbook(tmp_path / "a.xlsx", {"A": [["Time", "kW"], *rows]}), "kW")
    assert (report.filled, report.energy_kwh) == (1, 144)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active["XFD5000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="reaches to cell XFD5000"):
        read_series(tmp_path / "a.xlsx", "kW")


def test_two_sheets_with_the_column_need_the_setting(tmp_path):
    tables = {
        name: [FRAME.columns.tolist(), *zip(TIMES, POWER_KW * k, strict=True)] for k, name in enumerate("AB")
    }
    path = workbook(tmp_path / "load.xlsx", tables)
    with pytest.raises(InputError, match='choose one with sheet = "A"'):
        read_series(path, "Load")
    with pytest.raises(InputError, match="no such sheet"):
        read_series(path, "Load", sheet="C")
    assert_series(read_series(path, "Load", sheet="b"))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype(str),
        FRAME.astype(object),
        FRAME.convert_dtypes(),
        FRAME.set_index("Time"),
        FRAME.set_index("Time").to_period("h"),
        FRAME.set_index("Time")["Load (kW)"],
        FRAME.set_axis(pd.MultiIndex.from_tuples([("Time", ""), ("Load", "kW")]), axis=1),
    ],
)
def test_a_dataframe_is_read_and_left_as_it_was(frame):
    before = frame.copy()
    assert_series(read_series(frame, "Load"))
    assert frame.equals(before)


def test_parquet_keeps_its_index_and_zone(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path = tmp_path / "load.parquet"
    FRAME.set_index("Time").tz_localize("Asia/Tokyo").to_parquet(path)
    report = read_series_report(path, "Load")
    assert_series(report.series, TIMES.tz_localize("Asia/Tokyo"))
    assert report.timezone == "Asia/Tokyo"
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match=r"dcmg-gym\[parquet\]"):
        read_series(path, "Load")


def test_sizes_past_the_limits_are_refused_before_parsing(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(request.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="over the limit of 1,000 MB"):
        read_series(tmp_path / "big.csv", "Load")
    with pytest.raises(InputError, match="over 12,000,000 rows"):
        read_series(saved(tmp_path, PLAIN + "\n" * request.MAX_ROWS), "Load")
    monkeypatch.setattr("dcmg_gym.data.series.files._MAX_BYTES", 5000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", PLAIN * 9)
    for path in (tmp_path / "big.xlsx", saved(tmp_path, gzip.compress(PLAIN.encode() * 9))):
        with pytest.raises(InputError, match="unpacks to"):
            read_series(path, "Load")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unit": "volts"}, "no unit of power"),
        ({"timezone": "Berlin"}, "no such time zone"),
        ({"encoding": "latin-99"}, "no such encoding"),
        ({"long_gaps": "fill"}, "long_gaps = 'fill': must be 'refuse'"),
        ({"max_gap_min": -1}, "max_gap_min = -1"),
        ({"time_zone": "UTC"}, "no such setting"),
        ({"time_column": "When"}, 'no column "When"'),
        ({"sheet": "A"}, "remove the setting sheet"),
        ({"year": 2020}, "remove the setting year"),
        ({"cumulative": True}, "a counter counts energy"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(tmp_path, PLAIN), "Load", **settings)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_series(tmp_path / "none.csv", "Load")
    with pytest.raises(InputError, match="cannot be read"):
        read_series(tmp_path, "Load")

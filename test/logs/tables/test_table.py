import random
import sys
import tracemalloc
from datetime import datetime
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from imcp_ros import limits
from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import open_log
from imcp_ros.logs.tables import text

ROWS = [["0.00", "1.5", "-2"], ["0.02", "1234.25", "3e-2"], ["0.04", "-0.125", "4"]] + [
    [f"0.{k:02}", "1.5", "7"] for k in range(6, 20, 2)
]
BODY = "".join(",".join(row) + "\n" for row in ROWS)
CLEAN = "time,x,y\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN[:-1],
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "minus signs": CLEAN.replace(",-", ",\u2212"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "hash before the header": "# " + CLEAN,
    "hash and spaces": "# a b c\n#" + CLEAN.replace(",", " "),
    "comments": "# made by a logger, version 2\n" + CLEAN.replace("0.04,", "# a pause\n0.04,"),
    "title": "Run 7, left arm\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "settings above": "rate,50\ndate,2024-01-02\n" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "units row": "time,x,y\ns,m,m/s\n" + BODY,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows": "time,x,y\n" + BODY.replace("\n", ",\n"),
    "trailing comma in the header": "time,x,y,\n" + BODY,
    "padded names": " " + CLEAN.replace(",", " , "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "header again": CLEAN.replace("0.04,", "time,x,y\n0.04,"),
    "row count": ",time,x,y\n" + "".join(f"{k},{row}\n" for k, row in enumerate(BODY.split())),
    "text": "time,x,y,note\n" + BODY.replace("\n", ',"a, b;\n""c"""\n'),
    "zeros after a power loss": CLEAN + "\0" * 100,
}


def everything(log):
    (records,) = log.read(log.topics()[0].signals)
    return records


def assert_clean(log):
    records = everything(log)
    assert records.signals == ("x", "y")
    assert_array_equal(np.c_[records.arrival, records.values], np.array(ROWS, float))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_read_as_the_clean_table(table, spelling):
    log = table(SPELLINGS[spelling])
    assert_clean(log)
    assert not log.warnings


@pytest.mark.parametrize("spelling", ["text", "blank rows", "crlf", "utf-16"])
def test_rows_survive_the_borders_of_blocks(table, monkeypatch, spelling):
    monkeypatch.setattr(text, "_BLOCK", 50)
    assert_clean(table(SPELLINGS[spelling]))


@pytest.mark.parametrize(
    ("tail", "warning"), [("0.20,1.", "cut short"), ("Total,9,9\n", "rows with no time")]
)
def test_a_cut_row_or_a_total_at_the_end_is_left_out(table, tail, warning):
    log = table(CLEAN + tail)
    assert_clean(log)
    assert warning in log.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,x,y\n", "no rows of numbers"),
        ("time,note\n0.1,a\n0.2,b\n", "no column of numbers"),
        (CLEAN.replace("-0.125", "#DIV/0!"), "line 4: '#DIV/0!' in the column x is not a number"),
        (CLEAN.replace("0.00,1.5", "0.00,1_5"), "line 2: '1_5'"),
        (CLEAN.replace("1.5", "1.5 m"), "line 2: '1.5 m'"),
        (CLEAN.replace("0.04", "soon"), "line 4: 'soon' in the column time is not a time"),
        (CLEAN.replace("0.00", "soon"), "line 2: 'soon'"),
        (CLEAN.replace("-0.125", "-0,125"), "line 4 has 4 cells, not 3"),
        (CLEAN.replace(".", ","), "has 3 names, but the rows have 5 cells"),
        (CLEAN.replace("-0.125,", "").replace(",", " "), "line 4 has 2 cells, not 3"),
        (CLEAN.replace("-0.125", '"-0.125'), "line 4: a quote is not closed"),
        (b"ULog\x01\x125", "or damaged"),
        (b"\x1f\x8b\x08", "gunzip"),
        (bytes(range(256)), "neither a bag nor a table"),
        (b"PK\3\4", "cut short or damaged"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_cannot_be_read_is_refused_with_its_cause(table, content, message):
    with pytest.raises(ImcpError, match=message):
        everything(table(content))


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_may_part_thousands_needs_the_option(table, mark, other):
    content = f"x;y\n1{mark}250;3\n2{mark}500;4\n"
    with pytest.raises(ImcpError, match=r"1.250.*in doubt.*--decimal"):
        everything(table(content, period=1))
    assert everything(table(content, period=1, decimal=mark)).values[0, 0] == 1.25
    assert everything(table(content, period=1, decimal=other)).values[0, 0] == 1250


def test_a_code_page_is_guessed_aloud(table):
    content = CLEAN.replace("x", "ток").encode("cp1251")
    assert "--encoding" in table(content).warnings[0]
    log = table(content, encoding="cp1251")
    assert (log.topics()[0].fields, log.warnings) == (("ток", "y"), [])
    for name in ("klingon", "hex"):
        with pytest.raises(ImcpError, match="is not known"):
            table(content, encoding=name)


def test_absent_cells_differ_from_nan(table):
    records = everything(table("t,x,on\n0.1,,true\n0.2,nan,FALSE\n0.3,N/A,True\n0.4,inf,\n"))
    assert_array_equal(records.values.T, [[np.nan, np.nan, np.nan, np.inf], [1, 0, 1, np.nan]])
    assert records.present.T.tolist() == [[False, True, False, True], [True, True, True, False]]


def test_a_bad_cell_in_a_column_that_is_not_selected_does_no_harm(table):
    assert len(table(CLEAN.replace("-0.125", "oops")).read(["y"])[0].values) == len(ROWS)


@pytest.mark.parametrize(
    ("content", "fields"),
    [
        ("1 2.5\n3 4.5\n", ("col1", "col2")),
        ("0,1,2\n5,6,7\n8,9,9\n", ("0", "1", "2")),
        ("a,b\n1,2\n3,4\n", ("a", "b")),
        ("a, b, c\n1000, 2000, on\n3000, 4000, on\n", ("a", "b")),
        ("1,2\n3,4\n", ("col1", "col2")),
        ("a,note\n1,at 12 30 45 60\n2,at 13 31 46 61\n", ("a",)),
        ("x\n1.5\n2.5\n", ("x",)),
        ("x,x,y\n1,2,3\n4,5,6\n", ("x#1", "x#2", "y")),
        ("<script>,=1+1\n1,2\n3,4\n", ("<script>", "=1+1")),
        ("left speed  right speed\n1.5 2\n3 4\n", ("left speed", "right speed")),
        ("0.1 1 2 3 0 0 0 1\n0.2 1 2 3 0 .6 0 .8\n", ("tx", "ty", "tz", "qx", "qy", "qz", "qw")),
    ],
)
def test_names_of_columns(table, content, fields):
    (topic,) = table(content, period=0.1).topics()
    assert (topic.fields, topic.count) == (fields, 2)


def test_limits(table, monkeypatch):
    with pytest.raises(ImcpError, match="20,001 columns, and the limit is 20,000"):
        table("1," * limits.MAX_TABLE_COLUMNS + "1\n")
    with pytest.raises(ImcpError, match="a line of over"):
        table("1" * 5_000_000)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 50)
    with pytest.raises(ImcpError, match="limit for a table is 50"):
        table(CLEAN)


def test_columns_that_are_not_selected_are_not_kept(table, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 2**15)
    path = table(("1.2345678," * 99 + "1\n") * 3000, period=1).path
    tracemalloc.start()
    assert open_log(path, period=1).read(["col99"])[0].values.shape == (3000, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


def test_mangled_text_raises_nothing_but_our_error(table):
    rng, read = random.Random(0), 0
    dated = "date;time;/a/header/stamp;/a/x;/b/data\n" + "".join(
        f"1/2/2024;10:00:0{k};{k};1,5;{k}\n" for k in range(4)
    )
    for _ in range(400):
        chars = list(rng.choice([CLEAN[:60], dated, SPELLINGS["text"][:90]]))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(chars))
            chars[at : at + rng.choice([0, 1, 9])] = rng.choice([*',;" \n\t#%/:.-e\0', "inf", ""])
        try:
            log = table("".join(chars), period=rng.choice([None, 0.02]))
            read += bool(log.read([name for topic in log.topics() for name in topic.signals]))
        except ImcpError:
            pass
    assert read > 50


def test_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("drive")
    for row in [["Run 7"], [], ["when", "x", "y"]]:
        sheet.append(row)
    for k in range(4):
        sheet.append([datetime(2024, 1, 2, 0, 0, k, 500_000), k / 3, k or None])
    book.save(path)
    records = everything(open_log(path))
    assert_array_equal(records.arrival, 1704153600.5 + np.arange(4))
    assert_array_equal(records.values.T, [np.arange(4) / 3, [np.nan, 1, 2, 3]])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ImcpError, match="Choose one with --sheet"):
        open_log(path)
    assert open_log(path, sheet="drive").topics()[0].count == 4


def test_a_workbook_without_its_library(tmp_path, monkeypatch):
    with ZipFile(tmp_path / "log.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImcpError, match="pip install openpyxl"):
        open_log(tmp_path / "log.xlsx")


@pytest.mark.parametrize(
    ("header", "bad", "good"),
    [
        ("field.status.status,field.latitude", -1, 0),
        ("/fix/status/status,/fix/latitude", -1, 2),
        ("fix_type,lat", 1, 3),
        ("GPS_FIX_QUALITY,GPS_LATITUDE", 0, 1),
    ],
)
def test_a_row_without_a_fix_is_invalid(table, header, bad, good):
    log = table(f"time,{header}\n0.1,{bad},0\n0.2,{good},48.5\n")
    (records,) = log.read(header.split(",")[1:])
    assert str(records.values.tolist()) == "[[nan], [48.5]]"

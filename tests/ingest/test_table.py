import gzip
import io
import os
import threading
import zipfile
from datetime import UTC, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import SHARED, shared
from twin.errors import InputError
from twin.ingest.tables.table import open_table, write_table

CLEAN = "time,load °,tag\n2026-03-01 12:00:00,1071.25,Süd\n2026-03-13 12:00:01,-0.5,b\n"
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
EXPECTED = [(NOON, 1071.25, "Süd"), (NOON + 12 * 86400 + 1, -0.5, "b")]
HEAD, FIRST, SECOND = CLEAN.splitlines()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path):
    with open_table(path) as table:
        time, load, tag = (table.column(name) for name in ("time", "load °", "tag"))
        return [(table.time(*row, time), table.number(*row, load), table.text(*row, tag)) for row in table]


def column(path, kind="number", name="x"):
    with open_table(path) as table:
        return [getattr(table, kind)(*row, table.column(name)) for row in table]


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SHEET = [
    ["Load test"],
    [],
    [None, "time", "load °", "tag"],
    [None, datetime(2026, 3, 1, 12), 1071.25, "Süd"],
    [None, datetime(2026, 3, 13, 12, 0, 1), "-0,5", "b"],
]
OBJECTS = [
    '{"time": "2026-03-01T12:00:00Z", "load °": 1071.25, "tag": "Süd"}',
    '{"tag": "b", "time": 1773403201000, "load °": -0.5}',
]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace("load °", '"load °"').replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace("1071.25", "1.071,25").replace("0.5", "0,5"),
    "thousands": CLEAN.replace("1071.25", '"1,071.25"'),
    "minus sign": CLEAN.replace("-0.5", "−0.5"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Load test, bridge A\nExported,2026-03-14\n\n" + CLEAN,
    "padded title": "Load test,,\n,,\n" + CLEAN,
    "comments": f"# logger 7, site B, v2\n{HEAD}\n{FIRST}\n# paused\n{SECOND}\n",
    "units": f"{HEAD}\nUTC,kN,-\n{FIRST}\n{SECOND}\n",
    "bracketed units": f"{HEAD}\n,[furlong],\n{FIRST}\n{SECOND}\n",
    "empty rows": f"\n{HEAD}\n\n{FIRST}\n,,\n  \n{SECOND}\n,,\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "header's trailing comma": CLEAN.replace("tag", "tag,"),
    "header spelling": CLEAN.replace(HEAD, " TIME , Load_° ,Tag"),
    "joined files": f"{HEAD}\n{FIRST}\n\ufeff{HEAD}\n{SECOND}\n",
    "total": CLEAN + "Total,1070.75,\n",
    "json after a comment": "# export\n" + "\n".join(OBJECTS),
    "footer": CLEAN + "End of export\n",
    "day first": CLEAN.replace("2026-03-01", "01/03/2026").replace("2026-03-13", "13/03/2026"),
    "month first": CLEAN.replace("2026-03-01", "3/1/26").replace("2026-03-13", "3/13/26"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "xlsx": workbook([["Notes"], ["See the next sheet"]], SHEET),
    "json lines": "\n".join(OBJECTS),
    "json array": f"[\n{OBJECTS[0]},\n{OBJECTS[1]}\n]",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(saved, form):
    assert read(saved(FORMS[form])) == EXPECTED


@pytest.mark.parametrize("form", ["clean", "gzip", "xlsx", "json lines", "utf-16"])
def test_a_pipe(saved, tmp_path, form):
    content = saved(FORMS[form]).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[content])
    writer.start()
    assert read(pipe) == EXPECTED
    writer.join()


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-03-01T13:00:00+01:00",
        "2026-03-01T12:00:00.000000000Z",
        "2026/03/01 12:00",
        "01.03.2026 12:00:00,0",
        "1 March 2026 12:00",
        "Mar 1, 2026, 12:00 PM",
        "01-Mar-26 12:00:00",
        "Sun, 01 Mar 2026 12:00:00 GMT",
        "2026-03-01 07:00:00 -0500",
        "20260301120000",
        "1772366400",
        "1772366400000",
        "1772366400000000000",
    ],
)
def test_spellings_of_a_time(saved, spelling):
    assert column(saved(f'x,y\n"{spelling}",1\n'), "time") == [NOON]


def test_a_late_row_settles_the_order_of_day_and_month(saved):
    assert column(saved("x,y\n" + "01/03/2026 12:00,1\n" * 500 + "13/03/2026 12:00,1\n"), "time")[0] == NOON


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x;y\n1,234;1\n", [1.234]),
        ("x;y\n1.234;1,5\n", [1234]),
        ("x;y\n1.234;1.5\n", [1.234]),
        ('x,y\n1.234,"1,2"\n', [1.234]),
        ('x,y\n"1,234",1.5\n', [1234]),
        ("x y\n1,5 2\n2,5 3,5\n", [1.5, 2.5]),
        ("x,y\nNaN,1\nN/A,1\n,1\n1e3\n", [None, None, None, 1000]),
        ("x,F\ns,kN\n1,2\n", [1]),
        ("x,y,\n1,2,3\n", [1]),
        ("x  y [kN]\n1 2\n3 4\n", [1, 3]),
    ],
)
def test_numbers(saved, content, values):
    assert column(saved(content)) == values


def test_flags(saved):
    assert column(saved("x,y\nTRUE,1\nno,1\n1.0,1\n0,1\n,1\n"), "flag") == [True, False, True, False, None]


def test_lines_are_counted_through_a_quoted_break(saved):
    with open_table(saved('x,y\n1,"two\nlines"\n\n2,b\n')) as table:
        assert list(table) == [(2, ["1", "two\nlines"]), (5, ["2", "b"])]


def test_a_key_that_appears_late_in_json_is_a_column(saved):
    assert column(saved('{"y": 1}\n' * 300 + '{"x": 2}\n'))[-2:] == [None, 2]


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        ("", "number", "is empty"),
        ("xx,y\n1,2\n", "number", "no column 'x'. Did you mean 'xx'"),
        ("1,2\n3,4\n", "number", "has no header"),
        ("x,y,x\n1,2,3\n", "number", "columns 1 and 3 are both named"),
        ("x,y\n1,2\n3 kN,4\n", "number", ":3: column 'x': '3 kN' is not a number"),
        ("x,y\nERR,ERR\n3,4\n5,6\n", "number", ":2: column 'x'"),
        ("id,x\na,ERR\nb,4\nc,6\n", "number", ":2: column 'x'"),
        ("x,y\n1,2\n#####,3\n4,5\n", "number", ":3: column 'x'"),
        ("x,y\n234.7,1\n234.7,1\n23", "number", ":4: the row has 1 cells"),
        ("сила,y\n1,2\n".encode("cp1251"), "number", "save the file as UTF-8"),
        ("x,y\n1_0,2\n", "number", "not a number"),
        ("x,y\ninf,2\n", "number", "not finite"),
        ('x,y\n"1,234",2\n', "number", "may be 1.234 or 1234"),
        ("x,y\n1,2\n1,5,2\n3,4\n", "number", ":3: the row has 3 cells"),
        ("x y z\n1 2 3\n1 3\n1 2 3\n", "number", ":3: the row has 2 cells"),
        ('x,y\n1,2\n2,"open\n3,4\n', "number", ":3: a quote"),
        ('{"x": 1}\n{"x": \n', "number", ":2: not JSON"),
        ("x,y\n2,2\n", "flag", "neither true nor false"),
        ("x,y\n01/02/2026,2\n", "time", "day or the month first"),
        ("x,y\n2026-02-30,2\n", "time", "not a time"),
        ("x,y\n46082.5,2\n", "time", "spreadsheet's day number"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "number", "old or encrypted Excel"),
        (bytes(range(256)), "number", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "number", "cut short"),
        (FORMS["xlsx"][:900], "number", "damaged workbook"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_errors_name_the_cause(saved, content, kind, message):
    with pytest.raises(InputError, match=message):
        column(saved(content), kind)


def test_limits(saved):
    with pytest.raises(InputError, match=":2: the line is over"):
        column(saved("x\n" + "1" * 2**21))
    with pytest.raises(InputError, match="times its size"):
        column(saved(gzip.compress((b"x" * 9999 + b"\n") * 3000)), "text", "x" * 9999)
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**25))
    with pytest.raises(InputError, match="times its size"):
        column(saved(bomb.getvalue()))
    with pytest.raises(InputError, match="over 16,384 columns"):
        column(saved("x," * 20_000))


def test_columns_name_a_file_without_a_header(saved):
    with open_table(saved("1 2.5 \n2 3.5 \n"), ["a", "b"]) as table:
        assert (table.header, len(list(table))) == (["a", "b"], 2)
    with open_table(saved("b,a\n1,2\n"), ["a", "b"]) as table:
        assert table.header == ["b", "a"]
    with pytest.raises(InputError, match="2 cells, but 'columns' names 3"), open_table(saved("1 2\n"), "abc"):
        pass


def test_the_public_tables_read_as_pandas_reads_them():
    shared("bridge")
    paths = [path for path in SHARED.rglob("*") if path.suffix in (".csv", ".txt", ".gz")]
    assert len(paths) > 20
    for path in paths:
        options = {} if path.suffix == ".csv" else {"sep": r"\s+", "header": None if "FD" in path.name else 0}
        frame = pd.read_csv(path, encoding="latin-1", **options).dropna(axis="columns", how="all")
        numeric = frame.select_dtypes("number").columns
        last = numeric[-1] if len(numeric) else None
        with open_table(path) as table:
            if last is None:
                assert len(list(table)) == len(frame)
                continue
            index = table.column(str(last + 1) if "FD" in path.name else last)
            ours = pd.Series([table.number(*row, index) for row in table], dtype=float)
        pd.testing.assert_series_equal(ours, frame[last].astype(float), check_names=False, obj=path.name)


def test_an_airfoil_file_with_a_long_preamble():
    with open_table(shared("wind/NACA64_A17.dat"), ["alpha", "cl", "cd", "cm"]) as table:
        angles = [table.number(*row, 0) for row in table]
    assert (angles[0], angles[-1], len(angles)) == (-180, 180, 127)


def test_written_text_is_no_formula():
    write_table(file := io.StringIO(), ["=a", "b"], [["=1+1", -1.5], ["@x", float("nan")], ["a\rb", None]])
    assert file.getvalue() == "'=a,b\n'=1+1,-1.5\n'@x,\n\"a\nb\",\n"


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('ab=+-@,;"\n é').map(str.strip)),
        min_size=1,
    )
)
def test_what_is_written_reads_back(tmp_path_factory, rows):
    with (path := tmp_path_factory.getbasetemp() / "written.csv").open("w", encoding="utf-8") as file:
        write_table(file, ["x", "name"], rows)
    assert list(zip(column(path), column(path, "text", "name"), strict=True)) == rows

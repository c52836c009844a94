"""Excel workbooks."""

import pytest

from producers.files import open_history, read_bars
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, MINUTE
from tests.support.barfiles import START, save, zipped


def cell(place, value, style=0):
    if isinstance(value, tuple):
        value, style = value
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
    return f'<c r="{place}" s="{style}"><v>{value}</v></c>'


def workbook(path, sheets, dated=False, more="", hidden=()):
    tabs, links, members = "", "", {}
    for n, (name, rows) in enumerate(sheets.items(), 1):
        state = "hidden" if name in hidden else "visible"
        tabs += f'<sheet name="{name}" sheetId="{n}" state="{state}" r:id="r{n}"/>'
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        links += f'<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>'
        body = ""
        for r, row in enumerate(rows, 1):
            cells = (cell(f"{'ABCD'[i]}{r}", v, int(dated and not i)) for i, v in enumerate(row))
            body += f'<row r="{r}">{"".join(cells)}</row>'
        members[f"xl/worksheets/{n}.xml"] = (
            f"<worksheet><sheetData>{body}{more}</sheetData></worksheet>"
        )
    members["xl/workbook.xml"] = f'<workbook xmlns:r="{kind}"><sheets>{tabs}</sheets></workbook>'
    members["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    root = f'<Relationship Id="r1" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    members["_rels/.rels"] = f"<Relationships>{root}</Relationships>"
    members["xl/styles.xml"] = (
        '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/>'
        '<xf numFmtId="21"/></cellXfs></styleSheet>'
    )
    return save(path, zipped(members))


@pytest.mark.parametrize("dated", [False, True])
def test_a_sheet_with_a_title_and_serial_dates_is_read(tmp_path, dated):
    rows = [["My closes"], [], ["Date", "A", "B"], *([45304 + i, 1.5 + i, 7] for i in range(3))]
    bars = read_bars(workbook(tmp_path / "closes.xlsx", {"Sheet1": rows}, dated))
    assert (bars.symbols, bars.start, bars.interval) == (("A", "B"), START, DAY)
    assert bars.close.tolist() == [[1.5, 7], [2.5, 7], [3.5, 7]]


def test_sheets_are_named_after_their_tabs_and_notes_are_passed_over(tmp_path):
    rows = [["Date", "Close"], *([45304 + i, 1 + i] for i in range(3))]
    sheets = {"Notes": [["Made up"], ["by hand"]], "AAA": rows, "BBB": rows, "Sheet3": []}
    assert read_bars(workbook(tmp_path / "book.xlsx", sheets)).symbols == ("AAA", "BBB")


@pytest.mark.parametrize(("values", "first"), [(None, 2), ("returns", 0.25)])
def test_of_a_sheet_for_each_field_the_wanted_one_is_read(tmp_path, values, first):
    numbers = {"Close": 1, "Adj Close": 2, "Volume": 900, "Returns": 0.25}
    sheets = {
        tab: [["Date", "A", "B"], *([45304 + i, x, x] for i in range(3))]
        for tab, x in numbers.items()
    }
    bars = read_bars(workbook(tmp_path / "book.xlsx", sheets), values=values)
    assert bars.close.tolist() == [[first, first]] * 3


def test_a_vast_or_damaged_workbook_is_refused(tmp_path):
    corner = f'<row r="9000">{cell("ZZ9000", 1)}</row>'
    with pytest.raises(DataError, match="--max-inflation"):
        read_bars(workbook(tmp_path / "vast.xlsx", {"A": [[1]]}, more=corner))
    with pytest.raises(DataError, match="not a whole Excel workbook"):
        read_bars(save(tmp_path / "other.xlsx", zipped({"a.txt": "a"})))


ROWS = [["Date", "A", "B"], *([45304 + i, 1 + i, 7] for i in range(3))]


def test_a_hidden_sheet_is_passed_over_and_named(tmp_path):
    old = [ROWS[0], *([day, 9, 9] for day, *_ in ROWS[1:])]
    path = workbook(tmp_path / "book.xlsx", {"Old": old, "New": ROWS}, hidden=["Old"])
    assert read_bars(path).close.tolist() == [row[1:] for row in ROWS[1:]]
    assert open_history([path]).passed_over == {
        "hidden sheets passed over": [f"{path}, sheet 'Old'"]
    }


@pytest.mark.parametrize("empty", ['<c r="Z1048576" s="1"/>', '<c r="Z1048576" s="1"></c>'])
def test_an_empty_cell_with_a_format_is_no_size(tmp_path, empty):
    path = workbook(tmp_path / "a.xlsx", {"A": ROWS}, more=f'<row r="1048576">{empty}</row>')
    assert read_bars(path).symbols == ("A", "B")


@pytest.mark.parametrize("number", [3e6, 1e14, 1e300, -1e18])
def test_a_huge_number_formatted_as_a_date_is_named(tmp_path, number):
    with pytest.raises(DataError, match=r"a\.xlsx"):
        read_bars(workbook(tmp_path / "a.xlsx", {"A": [*ROWS, [number, 1, 1]]}, dated=True))


@pytest.mark.parametrize("error", ["#SPILL!", "#N/A"])
def test_a_cell_with_an_error_is_a_gap(tmp_path, error):
    row = f'<row r="5">{cell("A5", 45307)}<c r="B5" t="e"><v>{error}</v></c>{cell("C5", 7)}</row>'
    history = open_history([workbook(tmp_path / "a.xlsx", {"A": ROWS}, more=row)])
    assert history.notes == {"closes left blank": 1}


def test_a_time_of_day_may_fall_just_short_of_its_minute(tmp_path):
    rows = [[45304, ((600 + i) / 1440 - 1e-8, 2), 1 + i] for i in range(4)]
    bars = read_bars(workbook(tmp_path / "a.xlsx", {"A": [["Date", "Clock", "Close"], *rows]}))
    assert (bars.start, bars.interval, len(bars.close)) == (START + 600 * MINUTE, MINUTE, 4)


def test_each_asset_may_have_serial_dates_of_its_own(tmp_path):
    rows = [["Date", "A", "Date", "B"], *([45304 + i, 1, 45305 + i, 2] for i in range(3))]
    close = read_bars(workbook(tmp_path / "a.xlsx", {"Sheet1": rows})).close
    assert (close > 0).T.tolist() == [[True, True, True, False], [False, True, True, True]]

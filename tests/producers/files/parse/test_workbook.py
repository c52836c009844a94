"""Excel workbooks."""

import pytest

from producers.files import read_bars
from stream.runtime.errors import DataError
from stream.runtime.times import DAY
from tests.support.barfiles import START, save, zipped


def cell(place, value, style=0):
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
    return f'<c r="{place}" s="{style}"><v>{value}</v></c>'


def workbook(path, sheets, dated=False, more=""):
    tabs, links, members = "", "", {}
    for n, (name, rows) in enumerate(sheets.items(), 1):
        tabs += f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>'
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        links += f'<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>'
        body = ""
        for r, row in enumerate(rows, 1):
            cells = (cell(f"{'ABC'[i]}{r}", v, int(dated and not i)) for i, v in enumerate(row))
            body += f'<row r="{r}">{"".join(cells)}</row>'
        members[f"xl/worksheets/{n}.xml"] = (
            f"<worksheet><sheetData>{body}{more}</sheetData></worksheet>"
        )
    members["xl/workbook.xml"] = f'<workbook xmlns:r="{kind}"><sheets>{tabs}</sheets></workbook>'
    members["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    root = f'<Relationship Id="r1" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    members["_rels/.rels"] = f"<Relationships>{root}</Relationships>"
    members["xl/styles.xml"] = (
        '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>'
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

"""Users get their own table back, with its holes filled."""

import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
import xlsxwriter

from polyr1 import InputError, PartialTensor, complete, read_tensor, write_completion

GRID = [["year", "Q1", "Q2", "Q3"], [2021, 10, 20, 30], [2022, 20, 40, 60], [2023, 30, 60, None]]


def filled(path, suffix=None, **options):
    out = path.with_name(f"filled{suffix or path.suffix}")
    write_completion(complete(read_tensor(path)), out, **options)
    return out


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("text", "fill", "encoding"),
    [
        ('Sales\n\nyear,Q1,Q2,Total\n"2021", 10.0,20.50,30.5\n2022,20,{},20\n', "41", "utf-8"),
        ("shop;Mär;Mai\r\nÅs;1,5 €;3 €\r\nB;-2,25 €;{}\r\nQuelle: wir", "-4,5 €", "cp1252"),
        ('"","Q1","Q2"\n"a,b", 1,"2"\n"c ""d""", {},"6"\n', "3", "utf-8"),
        ("shop  Jan  Feb\n  A     1    2\n  B     3   {} \n", "6", "utf-8"),
        ("sep=,\nshop,Jan,Feb\nA,10%,20%\nB,{},5%\n", "2.5%", "utf-16"),
        ('shop,Jan,Feb\n"A\nB","$1,000",$500\nC,{},$7\n', "$14", "utf-8-sig"),
    ],
)
def test_a_text_changes_in_its_holes_alone(tmp_path, text, fill, encoding):
    path = tmp_path / ("table.txt" if "  " in text else "table.csv")
    path.write_bytes(text.format("NA").encode(encoding))
    assert filled(path).read_bytes() == text.format(fill).encode(encoding)


def test_short_rows_grow_and_text_stays_text(tmp_path):
    (path := tmp_path / "table.csv").write_text("shop,Jan,Feb\n=1+1,-1,2\nB,-3\nC,-\n")
    assert filled(path).read_text() == "shop,Jan,Feb\n'=1+1,-1,2\nB,-3,6\nC,-\n"
    sheet = openpyxl.load_workbook(filled(path, ".xlsx")).active
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B2"].value) == ("=1+1", "s", -1)
    assert sheet["C3"].value == pytest.approx(6) and sheet["C3"].fill != sheet["B3"].fill


def test_a_workbook_keeps_its_formulas_charts_and_digits(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx") as book:
        book.add_worksheet("about").write("A1", "Our sales")
        sheet, money = book.add_worksheet("sales"), book.add_format({"num_format": "0.00 €"})
        sheet.write_row("B2", [*GRID[0], "Total"])
        for line, row in enumerate(GRID[1:], start=3):
            sheet.write(f"B{line}", row[0])
            sheet.write_row(f"C{line}", [v for v in row[1:] if v], money)
            total = sum(filter(None, row[1:]))
            sheet.write_formula(f"F{line}", f"=SUM(C{line}:E{line})", None, total)
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=sales!$C$3:$C$5"})
        sheet.insert_chart("H2", chart)
    out = filled(path)
    before, after = (openpyxl.load_workbook(each)["sales"] for each in (path, out))
    changed = [c for row in after.rows for c in row if c.value != before[c.coordinate].value]
    marked = [c for row in after.rows for c in row if c.fill.fill_type]
    assert changed == marked == [after["E5"]] and after["E5"].value == pytest.approx(90)
    assert after["E5"].number_format == "0.00 €"
    assert zipfile.ZipFile(out).namelist() == zipfile.ZipFile(path).namelist()
    assert pandas.read_excel(out, "sales", header=1).Total.tolist() == [60, 120, 90]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("source", ["xlsx", "frame", "index", "long"])
def test_every_input_gives_a_wide_and_a_long_table(tmp_path, source, suffix):
    frame = pandas.DataFrame(GRID[1:], columns=GRID[0])
    tensor = {
        "xlsx": lambda: read_tensor(workbook(tmp_path / "table.xlsx", GRID)),
        "frame": lambda: frame,
        "index": lambda: frame.set_index("year"),
        "long": lambda: frame.melt("year", var_name="quarter"),
    }[source]()
    completion, out = complete(tensor), tmp_path / f"filled{suffix}"
    write_completion(completion, out, layout="wide" if source == "long" else "auto")
    again = read_tensor(out)
    assert (again.source.layout, again.labels) == ("wide", ((2021, 2022, 2023), (*GRID[0][1:],)))
    np.testing.assert_allclose(again.to_array(), np.outer([1, 2, 3], [10, 20, 30]))
    write_completion(completion, out, layout="long")
    assert (read_tensor(out).source.layout, read_tensor(out).shape) == ("long", (3, 3))


def test_a_text_made_from_a_workbook_is_rounded_like_any_other(tmp_path):
    out = filled(workbook(tmp_path / "table.xlsx", GRID), ".csv")
    assert out.read_text().endswith("2023,30,60,90\n")


def test_a_frame_comes_back_filled():
    frame = pandas.DataFrame(
        {"shop": [*"AB"], "Jan": [1, 3], "Feb": [2.1, None], "note": ["x", ""]}
    )
    completion = complete(frame)
    expected = frame.assign(Feb=[2.1, 6.3])
    pandas.testing.assert_frame_equal(completion.to_pandas(layout="wide"), expected)
    assert frame.Feb.isna().any()
    noisy = complete(np.array([[1, 2.2], [2, 3.9], [3, np.nan]])).to_pandas()
    assert noisy.filled.tolist() == [1, 2.2, 2, 3.9, 3, noisy.value[5]] != noisy.value.tolist()


def test_a_number_cell_is_never_parsed_as_text(tmp_path):
    rows = [["i", "j", "value"], [1, 1, 1.125], [1, 2, 2], [2, 1, "9,5"]]
    assert read_tensor(workbook(tmp_path / "a.xlsx", rows)).values.tolist() == [1.125, 2, 9.5]


def test_formulas_that_were_never_computed(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([*GRID[:3], [2023, 30, "=3*3", 90]]):
            sheet.write_row(k, 0, row)
    with pytest.raises(InputError, match="line 4: a formula"):
        read_tensor(path)
    totals = [[*GRID[0], "Total"], *([*row, "=SUM(B2:D2)"] for row in GRID[1:])]
    assert read_tensor(workbook(path, totals)).shape == (3, 3)


def test_a_merged_number_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: a number is merged"):
        read_tensor(workbook(tmp_path / "a.xlsx", GRID, ["C4:D4"]))


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_labels_that_a_workbook_cannot_hold_as_they_are(tmp_path, layout):
    labels = (12345678901234567, 12345678901234569), ("a\ufffe", "b")
    tensor = PartialTensor.from_array([[1, 2], [3, np.nan]], labels=labels, names=["id", "kind"])
    write_completion(complete(tensor), tmp_path / "a.xlsx", layout=layout)
    assert read_tensor(tmp_path / "a.xlsx").labels == labels

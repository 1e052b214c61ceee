"""The roles of a long table's columns, its totals, and how its numbers are written."""

import io

import numpy as np
import pandas
import pytest

from polyr1 import InputError, PartialTensor, complete

nan = np.nan
ROWS = [("A", "Jan", "10"), ("A", "Feb", "20"), ("B", "Jan", "30"), ("B", "Feb", "")]
ROWS += [("C", "Jan", "50"), ("C", "Feb", "100")]
SALES = [[10, 20], [30, nan], [50, 100]]


def table(head, pattern, extra=range(6)):
    return " / ".join([head, *(pattern.format(*row, x=x) for row, x in zip(ROWS, extra))])


def frame_of(text):
    return pandas.read_csv(io.StringIO(text.replace(" / ", "\n")))


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (table("sales,shop,month", "{2},{0},{1}"), ""),
        (table("shop,sales,month", "{0},{2},{1}"), ""),
        (table("rownames,shop,month,sales", "{x},{0},{1},{2}"), "rownames"),
        (table("ID,shop,month,sales", "{x},{0},{1},{2}", [907, 13, 55, 4, 801, 62]), "ID"),
        (table("shop,month,sales,order_id", "{0},{1},{2},{x}", range(500, 506)), "order_id"),
        (table("ref,shop,month,sales", "R-{x},{0},{1},{2}"), "ref"),
        (table("shop,month,sales,comment", "{0},{1},{2},{x}", ["", "late", *[""] * 4]), "comment"),
        (table("shop,month,sales,comment", "{0},{1},{2},"), "comment"),
        (table("shop,month,unit,sales", "{0},{1},kg,{2}"), "unit"),
        (table("shop,month,sales,checked", "{0},{1},{2},{x}", "ynyyny"), "checked"),
        (table("shop,month,sales / ,,EUR", "{0},{1},{2}"), "units"),
        (table("shop,month,sales / name,month,(kg)", "{0},{1},{2}"), "units"),
        (table("shop,month,sales", "{0},{1},{2}") + " / Source: our own books", "Source"),
        (table("shop,month,sales", "{x},{1},{2}", ["A", "", "B", "", "C", ""]), ""),
    ],
)
def test_other_columns_and_rows_are_left_out_and_reported(read, text, left_out):
    for tensor in read(text), PartialTensor.from_pandas(frame_of(text)):
        np.testing.assert_array_equal(tensor.to_array(), SALES)
        assert (tensor.names, tensor.value_name) == (("shop", "month"), "sales")
        assert len(tensor.source.left_out) == bool(left_out)
        assert left_out in repr(tensor) and left_out in repr(complete(tensor))


@pytest.mark.parametrize(
    "text",
    [
        table("shop,month,sales,staff", "{0},{1},{2},{x}", [3, 3, 4, 4, 3, 5]),
        table("shop,month,sales,staff", "{0},{1},{2},{x}", [3, 3, 4, 4, 5, 5]),
        table("shop,month,staff,sales", "{0},{1},{x},{2}", [1, 2, 2, 1, 1, 1]),
        table("shop,month,price,sales", "{0},{1},{x}.5,{2}"),
        table("shop,month,clerk,sales", "{0},{1},{x},{2}", "pqqppp"),
        table("shop,month,sales,staff", "{0},{1},{2},{x}", [3, 4, 4, 3]),
    ],
)
def test_a_further_measurement_is_never_taken_in_silence(read, text):
    hint = r"columns=\['shop', 'month', 'sales'\]"
    with pytest.raises(InputError, match=hint):
        read(text)
    with pytest.raises(InputError, match=hint):
        complete(frame_of(text))
    for columns in ["shop", "month", "sales"], ["shop,month,sales"], "shop, month, sales":
        tensor = read(text, columns=columns)
        np.testing.assert_array_equal(tensor.to_array(), SALES[: tensor.shape[0]])


def test_named_columns_of_a_frame():
    frame = frame_of(table("shop,month,sales,price", "{0},{1},{2},{x}.5")).assign(w=range(1, 7))
    tensor = PartialTensor.from_pandas(frame, value="sales", weights="w")
    np.testing.assert_array_equal(tensor.to_array(), SALES)
    assert tensor.weights.tolist() == [1, 2, 3, 5, 6]
    assert PartialTensor.from_pandas(frame, "price", ["month", "shop"]).shape == (2, 3)


@pytest.mark.parametrize(
    "text",
    [
        "shop,month,sales / A,Jan,10 / A,Feb,20 / A,Total,30 / B,Jan,30 / B,Feb, / B,Total,30",
        "shop,month,sales / A,Jan,10 / A,Feb,20 / A,Total,30 / B,Jan,30 / B,Total,90",
        "shop,month,sales / A,Jan,10 / A,Feb,20 / A Total,,30 / B,Jan,30 / B,Feb, / B Total,,30"
        " / Grand Total,,60",
        "shop,month,sales / All,Jan,40 / All,Feb,80 / A,Jan,10 / A,Feb,20 / B,Jan,30 / B,Feb,",
        "shop,Jan,Feb,Total / A,10,20,30 / B,30,,90 / Total,40,80,120",
        "shop,Total,Jan,Feb / Sum,60,40,20 / A,30,10,20 / B,30,30,",
        "shop,Jan,Feb,Average / A,10,20,15 / B,30,,30",
        "year,Jan,Feb,Q1,Gesamt / 2021,10,20,30,30 / 2022,30,,30,30 / Total,40,20,60,60",
        "shop,tea,coffee / A,10,20 / Subtotal,10,20 / B,30, / Subtotal,30,0 / TOTAL,40,20",
    ],
)
def test_totals_are_left_out(read, text):
    for tensor in read(text), PartialTensor.from_pandas(frame_of(text)):
        np.testing.assert_array_equal(tensor.to_array(), [[10, 20], [30, nan]])
        assert complete(tensor).predict((1, 1)) == pytest.approx(60)
        assert "totals" in repr(tensor) and not tensor.source.remarks


def test_subtotals_on_several_levels(read):
    rng = np.random.default_rng(0)
    index = pandas.MultiIndex.from_product(
        [[*"AB"], [2021, 2022], [*"xyz"]], names=["shop", "year", "kind"]
    )
    frame = pandas.Series(rng.uniform(1, 9, 12).round(2), index, name="v").reset_index()
    for how in "sum", "mean":
        pivot = frame.pivot_table("v", ["shop", "year"], "kind", how, margins=True)
        assert PartialTensor.from_pandas(pivot).shape == (2, 2, 3)
        assert read(pivot.to_csv(), layout="wide").shape == (2, 2, 3)
    months = "Jan,Feb,Mar,Q1,Apr,May,Jun,Q2,H1"
    assert read(f"y,{months} / A,1,2,3,6,4,5,6,15,21 / B,2,4,,6,8,9,7,24,30").shape == (2, 6)


def test_a_total_needs_both_its_label_and_its_arithmetic(read):
    brands = read("brand,Jan,Feb / Shell,10,20 / Total,12,25 / BP,30,")
    assert brands.shape == (3, 2) and "not the sum" in brands.source.remarks[0]
    assert read("shop,Jan,Feb,Mar / A,1,2,3 / B,2,4,6 / C,3,6,").shape == (3, 3)
    assert read("shop,poor,average,good / A,1,2,3 / B,2,4,6 / C,3,6,").shape == (3, 3)
    kept = read("year,Jan,Feb,Total / 2021,10,20,30 / 2022,30,,90 / Total,40,,", keep_totals=True)
    assert kept.shape == (3, 3) and not kept.source.left_out


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$1,120.00", "-$5.50", "$-3", "($10.01)"], [1120, -5.5, -3, -10.01]),
        (["$1,120", "$950"], [1120, 950]),
        (["112 €", "1.234,5 €", "7"], [112, 1234.5, 7]),
        (["CHF 1'200.50", "CHF 3"], [1200.5, 3]),
        (["11.2%", "7 %", "0"], [0.112, 0.07, 0]),
        (["(10.01)", "−3", "1 200"], [-10.01, -3, 1200]),
        (["1,23,456.5", "2"], [123456.5, 2]),
        (["1,120", "2,240", "950", "13,000"], [1120, 2240, 950, 13000]),
        (["1", "-", "..", "—"], [1]),
    ],
)
def test_written_numbers(read, cells, numbers):
    rows = [f'A,{month},"{cell}"' for month, cell in zip(["Jan", "Feb", "Mar", "Apr"], cells)]
    assert read(" / ".join(["shop,month,sales", *rows])).values.tolist() == numbers


def test_a_frame_with_unlabelled_words_above_its_values():
    text = "shop,month,sales\n,,boxes sold\nA,Jan,10\nA,Feb,20\nB,Jan,30\n"
    tensor = PartialTensor.from_pandas(pandas.read_csv(io.StringIO(text)))
    assert tensor.values.tolist() == [10, 20, 30]
    assert tensor.source.left_out == ["the units in row 0"]


def test_a_frame_whose_columns_are_mostly_text_is_refused():
    text = "shop,A,A,B,B\n,Jan,Feb,Jan,Feb\nsales,10,20,30,\nchecked,y,n,y,y\n"
    with pytest.raises(InputError, match="is not a number"):
        PartialTensor.from_pandas(pandas.read_csv(io.StringIO(text)))

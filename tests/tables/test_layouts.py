"""One tensor, held in any ordinary way, is read as that tensor."""

import io
import itertools

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyr1 import InputError, PartialTensor, complete, examples, read_tensor

nan = np.nan
SMALL = [[10, 20, 30], [20, 40, 60], [30, 60, nan]]
BODY = "2021,10,20,30 / 2022,20,40,60 / 2023,30,60,"
NAMED = "A,10,20,30 / B,20,40,60 / C,30,60,"


@pytest.mark.parametrize(
    "text",
    [
        "year,Q1,Q2,Q3 / " + BODY,
        ",Q1,Q2,Q3 / " + BODY,
        "year,tea,coffee,juice / " + BODY,
        "when,tea,coffee,juice / " + BODY,
        "year,1,2,3 / " + BODY,
        ",1,2,3 / " + BODY,
        "Q1,Q2,Q3 / " + BODY,
        BODY,
        "year,Q1,Q2,Q3 / " + BODY.rstrip(","),
        "shop,tea,coffee,juice / " + NAMED,
        "shop,2021,2022,2023 / " + NAMED,
        "outlet,2023,2022,2021 / " + NAMED,
        ",0.5,1,2 / " + NAMED,
        "shop,1,2,3 / " + NAMED,
        NAMED,
        "quarter,1,2,3 / Q1,10,20,30 / Q2,20,40,60 / Q3,30,60,NA",
        "10,20,30 / 20,40,60 / 30,60,nan",
        "10,20,30 / 20,40,60 / 30,60,",
        "10,20,30 / 20,40,60 / 30,60",
        "10 20 30 / 20 40 60 / 30 60 NaN",
        "Jan,Feb,Mar / 10,20,30 / 20,40,60 / 30,60,",
        "a,b,c / 10,20,30 / 20,40,60 / 30,60,",
        "2021,2022,2023 / 10,20,30 / 20,40,60 / 30,60,",
        ",0,1,2 / 0,10,20,30 / 1,20,40,60 / 2,30,60,",
        "Sales / Version,3 /  / year,Q1,Q2,Q3 / " + BODY,
        "year,Q1,Q2,Q3 / ,kg,kg,kg / " + BODY + " /  / Source: Box, Jenkins, 1976",
        "year,Q1,Q2,Q3 / " + BODY + " / Figures for 2023 are provisional",
        ",Sales,, / year,Q1,Q2,Q3 / " + BODY,
        "id,shop,Jan,Feb,Mar / 7,A,10,20,30 / 3,B,20,40,60 / 5,C,30,60,",
        "region,shop,Jan,Feb,Mar / N,A,10,20,30 / ,B,20,40,60 / S,C,30,60,",
        "shop,staff,Jan,Feb,Mar / A,3,10,20,30 / B,3,20,40,60 / C,5,30,60,",
        "shop,Jan,Feb,Mar,growth,notes / A,10,20,30,5%, / B,20,40,60,7%,late / C,30,60,,1%,",
        "shop,Jan,Feb,Mar / A,10,20,30 / B,20,40,60,checked / C,30,60,-",
        "shop;Jan;Feb;Mär / A;10,0 €;20,0 €;30,0 € / B;20 €;40 €;60 € / C;30 €;60 €",
        ",,, / ,shop,Jan,Feb,Mar / ,A,10,20,30 / ,B,20,40,60 / ,shop,Jan,Feb,Mar / ,C,30,60,",
    ],
)
def test_a_small_wide_table(read, text):
    tensor = read(text)
    np.testing.assert_array_equal(tensor.to_array(), SMALL)
    assert (tensor.source.layout, tensor.source.holes) == ("wide", 1)
    assert complete(tensor).predict((2, 2)) == pytest.approx(90)


def test_names_and_labels_of_a_wide_table(read):
    tensor = read("year,Q1,Q2,Q3 / 2023,10,20,30 / 2022,20,40,60 / 2021,30,60,")
    assert tensor.names == ("year", "quarter")
    assert tensor.labels == ((2023, 2022, 2021), ("Q1", "Q2", "Q3"))
    assert read("year\\part,x,y / 2021,1,2 / 2022,3,").names == ("year", "part")


@pytest.mark.parametrize(
    "text",
    [
        "shop,year,Q1,Q2 / A,2021,1,2 / A,2022,3,6 / B,2021,5,10 / B,2022,15,",
        "shop,year,Q1,Q2 / A,2021,1,2 / ,2022,3,6 / B,2021,5,10 / ,2022,15,",
        ",2021,,2022, / shop,Q1,Q2,Q1,Q2 / A,1,2,3,6 / B,5,10,15,",
        ",x,x,y,y / ,2021,2022,2021,2022 / A,1,2,3,6 / B,5,10,15,",
        "year,2021,2021,2022,2022 / part,1,2,1,2 / shop,,,, / A,1,2,3,6 / B,5,10,15,",
        "shop,Q1,Q2 / North / A,1,2 / B,3,6 / South / A,5,10 / B,15,",
    ],
)
def test_several_levels_of_labels(read, text):
    np.testing.assert_array_equal(read(text).to_array(), [[[1, 2], [3, 6]], [[5, 10], [15, nan]]])


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (
            "site,year,tea,coffee / A,2021,1,2 / A,2022,3,6 / B,2021,5,10 / B,2022,15,",
            {"layout='wide'": {"layout": "wide"}, "'tea']": {"columns": ["site", "year", "tea"]}},
        ),
        (
            "101,103,7 / 101,104,9 / 102,103,8 / 105,106,",
            {"layout='wide'": {"layout": "wide"}, "layout='long'": {"layout": "long"}},
        ),
        (
            "branch,10,70,30 / west,5,6,9 / east,8,7,".replace("branch", "north"),
            {"header=True": {"header": True}, "header=False": {"header": False}},
        ),
        (
            "water,tea,coffee / 1,10,20 / 2,20,40 / 3,30,",
            {"row_labels=1": {"row_labels": 1}, "row_labels=0": {"row_labels": 0}},
        ),
    ],
)
def test_two_readings_are_refused_with_the_option_for_each(read, text, readings):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert all(hint in str(refusal.value) for hint in readings)
    assert len({read(text, **options).shape for options in readings.values()}) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,Q1,Q2,Q3 / 2021,10,n.a.,30 / 2022,20,40,60", 'line 2: the value "n.a."'),
        ("year,Q1,Q2 / 2021,1,n.a. / 2022,2,n.a. / 2023,3,6", 'line 2: the value "n.a."'),
        ("shop,Q1,Q2 / A,1,2 / ,3,6 / C,4,8", "line 3: the label"),
        ("shop,Q1,Q2 / A,$1,$2 / B,€3,€6", "line 3: .* another unit"),
        ("shop,Q1,Q2 / A,1%,2% / B,3,6%", "line 3: .* another unit"),
        ("a,b,sales / p,x,1 / q,y,2 / r,z,3 / s,w,4 / t,v,", "hardly any label repeats"),
    ],
)
def test_faults_of_wide_tables(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_sparse_long_tables_are_still_long(read):
    assert read("1,1,1,3 / 2,2,2,2").shape == (2, 2, 2)
    assert read("i,j,k,value / 1,4,2,3 / 2,5,1,2 / 3,6,7,").shape == (3, 6, 7)
    assert len(read("17,203,5,1.5 / 400,9,77,2.5 / 31,64,900,0.25")) == 3
    square = (f"r{i},c{j},t{(i + j) % 3},{i + j + 0.5}" for i in range(3) for j in range(3))
    assert read("field,strip,treatment,yield / " + " / ".join(square)).shape == (3, 3, 3)


def held(tensor, how, folder):
    """Return what is read after a tensor was held in some way."""
    index = pandas.MultiIndex.from_product(tensor.labels, names=tensor.names)
    series = pandas.Series(tensor.to_array().ravel(), index, name=tensor.value_name)
    shape, kind = how
    last = series.index.nlevels - 1
    frame = {
        "long": series.reset_index,
        "value first": lambda: series.reset_index().iloc[:, [-1, *range(last + 1)]],
        "indexed": series.to_frame,
        "wide": lambda: series.unstack(last, sort=False),
        "wide, labels as columns": lambda: series.unstack(last, sort=False).reset_index(),
        "turned": lambda: series.unstack(last, sort=False).T,
    }[shape]()
    if kind == "frame":
        return PartialTensor.from_pandas(frame)
    path, index = folder / f"table.{kind}", frame.index.names != [None]
    if kind == "parquet":
        frame.to_parquet(path)
    elif kind == "xlsx":
        frame.to_excel(path, index=index)
    else:
        european = {"sep": ";", "decimal": ","} if kind == "txt" else {}
        frame.to_csv(path, index=index, **european)
    return read_tensor(path)


SHAPES = "long", "value first", "indexed", "wide", "wide, labels as columns", "turned"
WAYS = [(shape, kind) for shape in SHAPES for kind in ("frame", "csv", "txt", "xlsx", "parquet")]
MODES = {
    "shop": ["Aarhus", "Bergen", "Cork", "Dijon", "Évora"],
    "year": [2019, 2020, 2021, 2022, 2023],
    "month": ["Jan", "Feb", "Mar", "Apr", "May"],
}


def by_labels(tensor, array):
    """Return an array as a dict from sets of labels, which no order of modes changes."""
    labels = itertools.product(*tensor.labels)
    return {frozenset(map(str, key)): value for key, value in zip(labels, array.ravel())}


def completed(tensor):
    return by_labels(tensor, complete(tensor).to_array())


def random_table(seed):
    rng = np.random.default_rng(seed)
    names = [*rng.permutation([*MODES])[: rng.integers(2, 4)].tolist()]
    if len(names) == 3 and "shop" in (names[-1],):
        names.reverse()  # shops along the top, beside two columns of labels, need an option
    labels = [MODES[name][: rng.integers(3, 6)] for name in names]
    array = 10.0 ** rng.integers(1, 5)
    for each in labels:
        array = np.multiply.outer(array, rng.uniform(1, 3, len(each)))
    array = (array * rng.normal(1, 0.02, array.shape)).round(rng.integers(0, 3))
    array.flat[rng.choice(array.size, 2, replace=False)] = nan
    return PartialTensor.from_array(array, labels=labels, names=names, value_name="sales")


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(WAYS))
def test_any_layout_gives_the_same_entries(tmp_path_factory, seed, how):
    given = random_table(seed)
    read = held(given, how, tmp_path_factory.mktemp("t"))
    np.testing.assert_equal(by_labels(read, read.to_array()), by_labels(given, given.to_array()))


@pytest.mark.parametrize(("seed", "how"), [*enumerate(WAYS)])
def test_any_layout_gives_the_same_completion(tmp_path, seed, how):
    given = random_table(seed)
    assert completed(held(given, how, tmp_path)) == pytest.approx(completed(given), rel=1e-6)


@pytest.mark.parametrize("how", WAYS, ids=" ".join)
def test_the_airline_table_in_every_layout(tmp_path, how):
    airline = examples.airline()
    assert completed(held(airline, how, tmp_path)) == pytest.approx(completed(airline), rel=1e-6)


@pytest.mark.parametrize(
    "frame",
    [
        pandas.DataFrame(SMALL),
        pandas.DataFrame(SMALL, [2021, 2022, 2023], ["tea", "coffee", "juice"]),
        pandas.DataFrame(SMALL, [*"ABC"], [0.5, 1.0, 2.0]),
        pandas.DataFrame(SMALL, columns=["Q1", "Q2", "Q3"]).astype("Int64"),
        pandas.DataFrame(SMALL, *[pandas.date_range("2024-01-01", periods=3)] * 2),
        pandas.read_csv(
            io.StringIO(f",Q1,Q2,Q3 / ,kg,kg,kg / {BODY} / Source: us".replace(" / ", "\n"))
        ),
    ],
)
def test_wide_frames(frame):
    np.testing.assert_array_equal(PartialTensor.from_pandas(frame).to_array(), SMALL)


def test_named_rows_of_unlike_quantities_are_offered_as_wide(read):
    rng = np.random.default_rng(0)
    rows = [
        f"model {k},{4 + 2 * (k % 3)},{rng.normal(200, 50):.3f},{k % 2},{rng.normal(3, 1):.3f}"
        for k in range(30)
    ]
    text = " / ".join(["car,cylinders,power,manual,mass", *rows])
    with pytest.raises(InputError, match="as a wide table, a 30x4 tensor"):
        read(text)

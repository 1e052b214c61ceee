import json

import numpy as np
import openpyxl
import pandas
import pytest

from polyr1 import (
    InputError,
    PartialTensor,
    complete,
    load_completion,
    plot,
    read_tensor,
    write_completion,
)
from polyr1.cli import main

SLIPS = 10, 0.1, 1000, 0.001, -1


def spoiled(shape, seed, signs=(1,), noise=0.03, density=0.7):
    """Return the clean tensor, the same with 5% gross errors, their places, and the truth."""
    rng = np.random.default_rng(seed)
    vectors = [rng.lognormal(0, 0.6, n) * rng.choice(signs, n) for n in shape]
    truth = np.prod(np.meshgrid(*vectors, indexing="ij"), axis=0)
    measured = truth * rng.lognormal(0, noise, shape)
    clean = PartialTensor.from_array(measured, rng.random(shape) < density)
    values, places = clean.values.copy(), rng.permutation(len(clean))[: len(clean) // 20]
    values[places] *= rng.choice(SLIPS, len(places))
    return clean, clean.with_values(values), np.sort(places), truth


@pytest.mark.parametrize(
    ("shape", "signs", "noise", "density"),
    [
        ((12, 12), (1,), 0.03, 0.8),
        ((15, 14), (-1,), 0.0, 0.8),
        ((20, 20), (1, -1), 0.05, 0.7),
        ((12, 12, 12), (1, -1), 0.01, 0.25),
        ((110, 110, 110), (1, -1), 0.01, 0.002),
        ((5, 5, 5, 5), (1,), 0.1, 0.5),
    ],
)
def test_gross_errors_are_named_and_do_no_harm(shape, signs, noise, density):
    clean, dirty, places, truth = spoiled(shape, 0, signs, noise, density)
    fit = complete(dirty, loss="robust")
    assert np.array_equal(fit.outliers, dirty.indices[places])
    usual = np.linalg.norm(complete(clean).to_array() - truth)
    assert np.linalg.norm(fit.to_array() - truth) < 1.5 * usual + 1e-9
    assert not len(complete(clean, loss="robust").outliers)


@pytest.mark.parametrize("value", [0, 1e300, -999])
@pytest.mark.parametrize("unit", [1e-100, 1])
def test_a_placeholder_for_a_missing_value(value, unit):
    X = unit * np.outer([1.0, 2, 3, 4, 5], [2, 3, 5, 7, 11])
    X[1, 2] = value
    fit = complete(X, loss="robust")
    assert fit.outliers.tolist() == [[1, 2]] and fit.optimal
    assert fit.predict((1, 2)) / unit == pytest.approx(10)


def test_true_zeros_and_heavy_weights_are_no_outliers():
    rng = np.random.default_rng(0)
    X = np.outer([0, 1.0, 2, 3, 4, 5], [2, 3, 0, 7, 11, 4])
    assert not len(complete(X, loss="robust").outliers)
    weights = rng.choice([1e-4, 1], 36, p=[0.1, 0.9])
    values = X.ravel() + 0.01 * rng.normal(size=36) / weights**0.5
    fit = complete(PartialTensor(np.argwhere(X >= 0), values, weights=weights), loss="robust")
    assert not len(fit.outliers)


def test_one_of_several_repeats_is_set_aside():
    indices = np.tile(np.argwhere(np.ones((3, 3))), (3, 1))
    values = (indices + 1).prod(axis=1) + 0.01 * np.random.default_rng(0).normal(size=27)
    values[4] *= 10
    fit = complete(PartialTensor(indices, values), loss="robust")
    assert np.flatnonzero(fit.set_aside).tolist() == [4]
    assert dict(fit.table([(1, 1)]))["filled"] == pytest.approx(values[[13, 22]].mean())


def test_too_few_entries_accuse_none():
    fit = complete(np.array([[1, 2], [3, 600]]), loss="robust")
    assert fit.outliers.shape == (0, 2) and "none found" in str(fit)


def test_the_claims_are_about_the_kept_entries(tmp_path):
    fit = complete(spoiled((10, 10), 1)[1], loss="robust")
    plain = complete(fit.kept)
    assert (fit.error, fit.error_bound, fit.noise) == (plain.error, plain.error_bound, plain.noise)
    assert fit.optimal and str(fit).count(f"on the {len(fit.kept)} entries kept") == 2
    assert len(fit.certify().observations) == len(fit.tensor) - len(fit.outliers)
    fit.save(tmp_path / "c.json")
    assert str(load_completion(tmp_path / "c.json")) == str(fit)
    assert "outlier (clipped)" in plot.fit(fit).axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("places", [[-1], [True], [0.5], "0", [*range(10)], [*range(100)]])
def test_a_damaged_list_of_outliers_is_refused(tmp_path, places):
    complete(np.ones((10, 10)), loss="robust").save(path := tmp_path / "c.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"set_aside": places}))
    with pytest.raises(InputError, match="saved completion"):
        load_completion(path)


@pytest.mark.parametrize("shape", [(12, 12), (200, 170)])
def test_least_squares_points_to_the_robust_fit(shape):
    clean = spoiled(shape, 2)[0]
    assert not complete(clean).suspects_outliers
    values = clean.values.copy()
    values[7] *= 100
    assert "try loss='robust'" in str(complete(clean.with_values(values)))


def test_bad_choices():
    with pytest.raises(InputError, match="robust"):
        complete(np.ones((2, 2)), loss="huber")
    with pytest.raises(InputError, match="least squares"):
        complete(np.ones((2, 2, 2)), "relaxation", loss="robust")


@pytest.fixture
def frame():
    X = np.outer([1.0, 2, 3, 4, 5], [20, 30, 50, 70])
    X[1, 2], X[3, 0] = 1000, np.nan
    return pandas.DataFrame(X, pandas.Index([*"abcde"], name="shop"), ["Q1", "Q2", "Q3", "Q4"])


@pytest.mark.parametrize("source", ["frame", "in.csv", "in.xlsx"])
def test_written_tables_flag_outliers_and_keep_their_values(frame, source, tmp_path):
    frame.to_csv(tmp_path / "in.csv")
    frame.to_excel(tmp_path / "in.xlsx")
    fit = complete(frame if source == "frame" else read_tensor(tmp_path / source), loss="robust")
    for name in "out.csv", "out.tsv", "out.xlsx":
        write_completion(fit, tmp_path / name)
        again = read_tensor(tmp_path / name).to_array()
        np.testing.assert_allclose(again, frame.fillna(80))
    notes = pandas.read_csv(tmp_path / "out.csv", index_col=0)["outliers"].dropna()
    assert notes.to_dict() == {"b": "outlier in Q3"}
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert len({sheet[cell].fill.fgColor.rgb for cell in ("D3", "B5", "B2")}) == 3

    write_completion(fit, tmp_path / "long.csv", layout="long")
    row = pandas.read_csv(tmp_path / "long.csv").query("status == 'outlier'").iloc[0]
    assert (row.shop, row.measured, round(row.filled, 6)) == ("b", 1000, 100)
    assert read_tensor(tmp_path / "long.csv").shape == (5, 4)


def test_the_command(frame, tmp_path, capsys):
    frame.to_csv(path := str(tmp_path / "in.csv"))
    assert main(["complete", path]) == 0
    assert "try --robust" in capsys.readouterr().out
    assert main(["complete", path, "--robust", "--level", "0.9"]) == 0
    out = capsys.readouterr().out
    assert "(b, Q3) is 1000 for about 100" in out and "90% of new measurements in 80 to 80" in out
    assert main(["complete", path, "--robust", "--json", "--at", "d,Q1"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert fields["outliers"] == [[1, 2]]
    assert fields["entries"][0]["interval_high"] == pytest.approx(80)
    for flags in ["--robust", "--rank", "2"], ["--level", "95"], ["--rank", "auto", "--no-refine"]:
        assert main(["complete", path, *flags]) == 2

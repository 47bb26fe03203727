"""What plot_diagnostics draws, against sums that are made here from the predictions."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.tables import LOAD, POINTS, bent_table, mixed_table, profile_table

TERMS = [Curve(LOAD, "load"), Smooth("age"), Factor("site", reference="north"), Scalars("w")]


def panel(axes, title):
    return next(ax for ax in axes if ax.get_title() == title)


def shares_in(ax):
    """The bins' positions, and their shares with a column for each quantile."""
    lines = [line for line in ax.lines if line.get_label().startswith("τ")]
    return lines[0].get_xdata(), np.column_stack([line.get_ydata() for line in lines])


def marked_rows(ax):
    return {int(row) for dots in ax.collections[1:] for row, _ in dots.get_offsets()}


@pytest.fixture(scope="module")
def model():
    table = mixed_table(800)
    return Regressor([0.8, 0.2, 0.5], terms=TERMS, missing="drop").fit(table, table["y"])


def test_shares_are_weighted_means_over_complete_rows(model, tmp_path):
    new = mixed_table(600, seed=1)
    new.loc[::7, "age"] = np.nan
    weights = np.random.default_rng(0).integers(0, 4, len(new))
    model.save(tmp_path / "model.fqrc")
    axes = fqrc.load(tmp_path / "model.fqrc").plot_diagnostics(new, new["y"], weights)
    kept = new.assign(weight=weights).dropna().query("weight > 0")
    predicted = np.sort(model.predict(kept[new.columns]), axis=1)
    below = kept[["y"]].to_numpy() < predicted
    assert_allclose(axes[0].collections[0].get_offsets(), np.c_[predicted[:, 1], kept["y"]])

    def expected(bins):
        each = [bins == value for value in np.unique(bins)]
        return [np.average(below[rows], 0, kept["weight"][rows]) for rows in each]

    assert_allclose(shares_in(panel(axes, "along site"))[1], expected(kept["site"]))
    positions, shares = shares_in(panel(axes, "along w"))
    assert_allclose(positions, [1, 2, 3])
    assert_allclose(shares, expected(kept["w"]))
    for title, values in [("along age", kept["age"]), ("along the prediction", predicted[:, 1])]:
        positions, shares = shares_in(panel(axes, title))
        assert_allclose(shares, expected(pd.qcut(np.array(values), 10).codes), atol=0.06)
        assert values.min() < positions[0] < np.quantile(values, 0.1)
    east = kept["weight"][kept["site"] == "east"]
    half = ndtri(0.975) * np.sqrt(0.2 * 0.8 * np.sum(east**2)) / east.sum()
    assert panel(axes, "along site").patches[0].get_height() == pytest.approx(2 * half)


def test_dask_gives_the_same_shares(model):
    new = mixed_table(600, seed=1)
    lazy = dd.from_pandas(new, npartitions=4)
    local_axes = model.plot_diagnostics(new, new["y"])
    lazy_axes = model.plot_diagnostics(lazy, lazy["y"])
    for local, found in zip(local_axes[1:-1], lazy_axes[1:-1], strict=True):
        assert_allclose(shares_in(found)[1], shares_in(local)[1])


def test_a_partition_may_have_no_complete_row_but_the_table_must(model):
    new = mixed_table(200, seed=1)
    new.loc[:99, "age"] = np.nan
    lazy = dd.from_pandas(new, npartitions=2)
    assert len(model.plot_diagnostics(lazy, lazy["y"])[0].collections[0].get_offsets()) == 100
    with pytest.raises(ValueError, match="no complete row"):
        model.plot_diagnostics(new[:100], new["y"][:100])


def test_many_rows_are_counted_but_few_are_drawn():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=200_000), rng.integers(2, size=200_000)]
    y = X.sum(axis=1) + rng.normal(size=len(X))
    model = Regressor(terms=[Scalars([0, 1])]).fit(X[:500], y[:500] + 0.01)
    X[123_456, 0] = 40
    chunks = da.from_array(X, chunks=(30_000, 2))
    axes = model.plot_diagnostics(chunks, y)
    assert all(len(dots.get_offsets()) <= 3010 for ax in axes for dots in ax.collections)
    below = y < model.predict(X)
    assert_allclose(shares_in(axes[3])[1][:, 0], [below[X[:, 1] == k].mean() for k in (0, 1)])
    assert axes[-1].texts[0].get_text() == "123456"
    assert axes[0].collections[1].get_offsets()[0, 1] == y[123_456]


@pytest.mark.parametrize("method", ["full", "flopt"])
def test_rows_are_set_against_the_fitted_ones_even_if_all_are_far(method):
    table = mixed_table(3000)
    options = {"method": method, "subsample_size": 1000, "random_state": 0}
    model = Regressor(np.arange(1, 20) / 20, terms=TERMS, **options)
    model.fit(table, table["y"], table["w"])
    lower, upper = model.quantile_interval(table)
    errors = (upper - lower)[:, 9] / (2 * ndtri(0.975))
    usual = np.sqrt(np.average(errors**2, weights=table["w"]))
    far = table[:30].assign(w=40)
    ax = model.plot_diagnostics(far, far["y"])[-1]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(3 * usual, rel=0.08)
    assert marked_rows(ax) == set(range(30))


def test_a_row_that_the_fit_does_not_determine_is_marked():
    rng = np.random.default_rng(2)
    X = np.repeat(rng.uniform(size=(200, 1)), 2, axis=1)
    y = rng.normal(size=200)
    with pytest.warns(fqrc.FitWarning):
        model = Regressor(terms=[Scalars([0, 1])]).fit(X, y)
    X[17, 1] += 0.01
    assert marked_rows(model.plot_diagnostics(X, y)[-1]) == {17}


def test_a_missed_valley_shows_along_the_curves_mean():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 1)) + 0.3 * rng.normal(size=(1500, 8))
    y = np.square(X).mean(axis=1) + 0.3 * rng.normal(size=1500)
    X += 10
    for nonlinear in (False, True):
        model = Regressor(terms=[Curve(slice(None), "x", nonlinear=nonlinear)]).fit(X, y)
        means, shares = shares_in(panel(model.plot_diagnostics(X, y), "along x"))
        assert_allclose(means, np.sort(X.mean(axis=1)).reshape(10, -1).mean(axis=1), atol=0.01)
        assert (np.abs(shares - 0.5).max() < 0.15) == nonlinear


def test_bounds_a_transform_and_terms_by_level():
    table = bent_table(1500)
    terms = [Curve(slice("x0", "x7"), "x", nonlinear=True), Smooth("day", by="site")]
    options = {"bounds": (2, None), "response_transform": "log"}
    model = Regressor([0.3, 0.7], terms=[*terms, Factor("site")], **options).fit(table, table["y"])
    new = bent_table(900, seed=1)
    axes = model.plot_diagnostics(new, new["y"])
    assert [ax.get_title() for ax in axes].count("along day") == 1
    assert_allclose(axes[0].collections[0].get_offsets()[:, 1], np.log(new["y"]))
    by_site = [model.evaluate(rows, rows["y"]).share_below for _, rows in new.groupby("site")]
    assert_allclose(shares_in(panel(axes, "along site"))[1], by_site)
    with pytest.raises(ValueError, match="bounds says"):
        model.plot_diagnostics(new, new["y"] - 1)


def test_a_response_curves_points_are_pooled_and_its_gaps_left_out():
    table, Y = profile_table(400)
    terms = [Concurrent(slice("b0", "b5"), "before"), Curve(LOAD), Factor("site", shrink=True)]
    model = fqrc.FunctionalResponseRegressor([0.25, 0.75], terms=terms).fit(table, Y)
    new, Y = profile_table(300, seed=1)
    new.loc[:19, "site"] = "yonder"
    Y[::3, 2] = np.nan
    axes = model.plot_diagnostics(new, Y)
    below = np.where(np.isnan(Y[..., None]), np.nan, Y[..., None] < model.predict(new))
    positions, shares = shares_in(panel(axes, "along the response's points"))
    assert_allclose(positions, POINTS)
    assert_allclose(shares, np.nanmean(below, axis=0))
    ax = panel(axes, "along site")
    sites = np.unique(new["site"])
    assert_array_equal([x.get_text() for x in ax.get_xticklabels()], [*sites[:-1], "(new)"])
    expected = [np.nanmean(below[new["site"] == site], axis=(0, 1)) for site in sites]
    assert_allclose(shares_in(ax)[1], expected)

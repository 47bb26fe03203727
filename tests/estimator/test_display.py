import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fqrc import Curve, Factor, FitWarning, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor


@pytest.fixture(scope="module")
def model(curves):
    return Regressor([0.25, 0.75], subsample_size=900, random_state=0).fit(curves.X, curves.y)


def test_the_summary_states_the_fit(model):
    text = model.summary()
    for part in (
        "rows: 1,500",
        "flopt",
        f"{model.smoothing_[1]:.4g}",
        f"df {model.df_[0]:.1f}",
        "gap",
        "<1e-12",
    ):
        assert part in text


def test_one_line_and_band_a_quantile(model):
    ax = model.plot_slope(level=0.8, simultaneous=True)
    assert len(ax.collections) == 2
    for k, (line, band) in enumerate(zip(ax.lines[:2], ax.collections, strict=True)):
        t, slope = line.get_data()
        assert_allclose(slope, model.slope_(t)[:, k])
        assert_allclose(
            band.get_paths()[0].vertices[:, 1].max(),
            model.slope_interval(t, 0.8, True)[1][:, k].max(),
        )
    assert not model.plot_slope(level=None).collections


def test_the_tuning_plot_marks_the_choice(model, curves):
    own = plt.subplots()[1]
    assert model.plot_tuning(own) is own
    assert [line.get_xdata()[0] for line in own.lines[1::2]] == model.smoothing_.tolist()
    with pytest.raises(ValueError, match="No smoothing was chosen"):
        Regressor(smoothing=1.0).fit(curves.X, curves.y).plot_tuning()


def test_a_panel_for_each_curve(curves):
    model = Regressor(
        terms=[Curve(slice(15), "early"), Curve(slice(15, 30), "late", smoothing=1.0)]
    )
    model.fit(curves.X, curves.y)
    assert [ax.get_title() for ax in model.plot_slope()] == ["early", "late"]
    assert model.plot_slope(term="late").get_title() == "late"
    assert model.plot_tuning().get_title() == "early"


def test_a_missing_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        model.plot_slope()


def test_something_else_in_place_of_axes_is_refused(model):
    with pytest.raises(ValueError, match=r"ax must be Matplotlib axes or None; got 0\.9"):
        model.plot_slope(0.9)


def test_a_band_that_is_infinite_is_not_passed_over(curves):
    ax = Regressor(n_fourier=3).fit(curves.X, curves.y).plot_slope()
    assert "not determined" in ax.get_ylabel()


def test_too_few_rows_for_a_band_still_give_the_slope(curves):
    model = Regressor(smoothing=1.0).fit(curves.X[:35], curves.y[:35])
    with pytest.warns(FitWarning, match="without a band.*at least 37 rows"):
        ax = model.plot_slope()
    assert (len(ax.collections), ax.get_ylabel()) == (0, "β(t)")


@pytest.mark.parametrize("levels", [["$0-$25k", "$25k-$50k"], ["$", "$$", "$$$"]])
def test_dollar_signs_are_drawn_as_typed(levels):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"$a$": rng.choice(levels, 200), "$b$": rng.normal(size=200)})
    model = Regressor(terms=[Factor("$a$"), Smooth("$b$")]).fit(X, rng.normal(size=200))
    with plt.rc_context({"svg.fonttype": "none"}):
        model.plot_terms()[0].figure.savefig(picture := io.StringIO(), format="svg")
    counts = [picture.getvalue().count(f">{text}</text>") for text in ("$a$", "$b$", *levels)]
    assert counts == [1, 2] + [1] * len(levels)

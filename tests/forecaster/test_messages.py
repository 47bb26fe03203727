"""The forecaster's warnings and refusals, and that their remedies work."""

import numpy as np
import pandas as pd
import pytest

import fqrc

pytestmark = pytest.mark.filterwarnings("ignore:The series is short")


def series(zone=None):
    """Four readings a day, to the end of 9 February."""
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2024-01-01", "2024-02-11 18:00", freq="6h", tz=zone)
    known = pd.DataFrame({"wind": rng.integers(10, size=len(stamps))}, stamps)
    y = 50 - known["wind"] + rng.normal(size=len(stamps))
    return y[:"2024-02-09"], known


@pytest.mark.parametrize(("zone", "lead"), [(None, 1), ("Europe/Berlin", 2)])
def test_an_absent_last_reading_is_warned_of(zone, lead):
    y, known = series(zone)
    model = fqrc.Forecaster(lead=lead).fit(y.iloc[:-1], known)
    message = f"forecast is for the period from 2024-02-{8 + lead:02}.* stamp 2024-02-09 18:00"
    with pytest.warns(fqrc.FitWarning, match=message):
        assert model.predict().index[0].day == 8 + lead
    assert model.predict(y.iloc[:-1].reindex(y.index)).index[0].day == 9 + lead
    assert model.predict(y.iloc[:-2]).index[0].day == 8 + lead


@pytest.mark.parametrize("kind", [object, str])
def test_stray_text_among_numbers_is_refused(kind):
    y, known = series()
    spoilt = known.astype(kind)
    spoilt.loc["2024-01-20 06:00", "wind"] = "-"
    message = r"known\['wind'\] is nearly all numbers, but has '-' at 2024-01-20 06:00"
    with pytest.raises(ValueError, match=message):
        fqrc.Forecaster().fit(y, spoilt)

    model = fqrc.Forecaster().fit(y, pd.to_numeric(spoilt["wind"], errors="coerce"))
    assert "known wind =" not in model.summary()
    with pytest.raises(ValueError, match=message):
        model.predict(known=spoilt)
    assert "known wind =" in fqrc.Forecaster().fit(y, spoilt.astype("category")).summary()


def test_points_that_are_never_read_are_named():
    y, known = series()
    is_open = y.index.hour > 0
    with pytest.raises(ValueError, match=r"y is never read at 1 of .* 2024-02-09 00:00:00\. Give"):
        fqrc.Forecaster().fit(y[is_open])
    with pytest.raises(ValueError, match=r"known\['wind'\] is never read at 2 of"):
        fqrc.Forecaster().fit(y, known["wind"].where(known.index.hour > 6))
    forecast = fqrc.Forecaster().fit(y[is_open].reindex(y.index, fill_value=0), known).predict()
    np.testing.assert_allclose(
        forecast[0.5], (50 - known.loc["2024-02-10", "wind"]) * [0, 1, 1, 1], rtol=0.05, atol=1e-6
    )

    business_days = pd.bdate_range("2023-01-02", periods=300)
    with pytest.raises(ValueError, match="never read at 2 of a period's 7 points"):
        fqrc.Forecaster(period="7D").fit(pd.Series(np.arange(300), business_days))


def test_the_remedy_for_a_missing_zone_survives_both_changes_of_the_clock():
    y, _ = series("Europe/Berlin")
    wall = pd.date_range("2023-10-01 02:00", "2024-04-05", freq="6h")
    known = pd.DataFrame({"wind": np.arange(len(wall)) % 5}, wall)
    y.index += pd.Timedelta("2h")
    with pytest.raises(ValueError, match="another clock") as refusal:
        fqrc.Forecaster().fit(y, known)
    remedy = str(refusal.value).split("Pass ")[1].removesuffix(".")
    zoned = eval(remedy, {"known": known})
    assert len(zoned) == len(known) - 1
    assert np.isfinite(fqrc.Forecaster().fit(y, zoned).predict()).all(axis=None)

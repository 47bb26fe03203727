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

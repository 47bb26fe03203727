"""Objectives on real data. Each value is from Clarabel and a separate interior-point code."""

import numpy as np
import pandas as pd
import pytest

from fqrc import FunctionalQuantileRegressor

pytestmark = pytest.mark.usefixtures("level")

# data, domain, interior knots, smoothings; then intercept, quantile and the objectives.
SETTINGS = {
    "beijing": ((0, 1), 10, (0, 0.001, 1)),
    "tecator": ((850, 1050), 20, (0, 1, 10_000)),
    "bike": ((0, 23), 6, (0, 0.01, 10)),
}
OBJECTIVES = [
    ("beijing", True, 0.5, (3498.338502, 3646.5662586, 4220.268761)),
    ("beijing", True, 0.75, (3363.6289602, 3474.1302471, 4010.1023396)),
    ("beijing", False, 0.5, (3769.6631131, 3916.9554325, 4501.8674611)),
    ("beijing", False, 0.75, (3792.2800878, 3905.7332072, 4523.331549)),
    ("tecator", True, 0.1, (63.441921716, 91.345240322, 197.66404057)),
    ("tecator", True, 0.5, (162.0155539, 211.36472647, 419.41008586)),
    ("bike", True, 0.1, (142248.54603, 146174.78873, 147516.28715)),
    ("bike", True, 0.5, (361450.83845, 371834.82213, 380944.39605)),
]


@pytest.fixture(scope="module")
def tables(data_dir, beijing):
    tecator = pd.read_csv(data_dir / "tecator" / "tecator.csv")
    bike = pd.read_csv(data_dir / "bike" / "hour.csv")
    days = bike.pivot(index="dteday", columns="hr", values="temp").dropna()
    return {
        "beijing": (beijing.X, beijing.y),
        "tecator": (tecator.filter(like="nm_"), tecator["Fat"]),
        "bike": (days, bike.groupby("dteday")["cnt"].sum()[days.index]),
    }


@pytest.mark.parametrize(("name", "intercept", "quantile", "objectives"), OBJECTIVES)
@pytest.mark.filterwarnings("ignore:Only about 22 rows lie in the tail")
def test_objectives(tables, solver, name, intercept, quantile, objectives):
    (X, y), (domain, knots, smoothings) = tables[name], SETTINGS[name]
    model = FunctionalQuantileRegressor(
        quantile,
        method="full",
        grid=np.linspace(*domain, X.shape[1]),
        n_interior_knots=knots,
        fit_intercept=intercept,
        solver=solver,
    )
    found = [model.set_params(smoothing=value).fit(X, y).objective_ for value in smoothings]
    assert found == pytest.approx(objectives, rel=1e-8)

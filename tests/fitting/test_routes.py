"""With λ given, every route and option reaches the objective that release 0.3 reached.

``routes.json`` holds ``objectives(...)`` of each case, from that release. Never write it again.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth
from tests.tables import HOURS, LOAD, profile_table

RECORD = Path(__file__).with_name("routes.json")
TERMS = [Curve(LOAD, "load", HOURS, n_interior_knots=2), Scalars("age"), Factor("site")]
# The method, and the number of rows. The fits of 20,000 rows are made in passes.
ROUTES = {
    "in memory": ("full", 600),
    "exact": ("full", 20_000),
    "one-pass": ("one-pass", 20_000),
    **{method: (method, 6000) for method in ("uniform", "flopt", "faopt", "two-step")},
}
OPTIONS = {
    "plain": {},
    "unpenalised": {"smoothing": 0, "solver": "interior-point"},
    "groups": {"terms": [*TERMS[::2], Smooth("age", n_interior_knots=2)]},
    "bounds": {"bounds": (2.5, None), "response_transform": "sqrt"},
    "concurrent": {"terms": [*TERMS, Concurrent(slice("b0", "b2"))]},
    "gaps": {},
}
OF_CURVES = ("plain", "bounds", "concurrent", "gaps")
CASES = [
    *itertools.product(["scalar"], ROUTES, ["plain", "unpenalised", "groups", "bounds"]),
    *itertools.product(["curves"], ["in memory", "exact", "flopt", "two-step"], OF_CURVES),
]
# In passes, bounded rounds stop once a thousandth of the rows would change, and where that is
# depends on which of a sample's equally good fits they began at. A bounded pilot only guides, and
# its last digits pass into the weights of the rows drawn.
LOOSER = {("exact", "bounds"): 2e-5, ("two-step", "bounds"): 1e-7}
# One pass only estimates its objective, from rows whose sides hang on rounding. Release 0.3's own
# estimate differs from the record by up to 7e-6 at another vector level.
LOOSER |= {("one-pass", option): 5e-5 for option in OPTIONS}
# Under bounds it has two endings, 1.1e-4 apart, and y's last bits decide between them. So they do
# in release 0.3.
LOOSER["one-pass", "bounds"] = 2e-4


def objectives(kind, route, option):
    method, n = ROUTES[route]
    table, Y = profile_table(n)
    options = {"method": method, "terms": TERMS, "smoothing": 0.5} | OPTIONS[option]
    options |= {"subsample_size": 900, "random_state": 0}
    y = Y[:, :3].clip(2.5) if option == "bounds" else Y[:, :3]
    if option == "gaps":
        y[::7, 1] = np.nan
    if kind == "scalar":
        model = fqrc.FunctionalQuantileRegressor([0.4, 0.6, 0.9], **options)
        y = y[:, 0]
    else:
        model = fqrc.FunctionalResponseRegressor([0.5, 0.9], **options)
    groups = "group" if option == "groups" else None
    return model.fit(table, y, table["w"], groups=groups).objective_.tolist()


@pytest.mark.parametrize("case", CASES, ids=", ".join)
def test_the_objective_is_the_recorded_one(case):
    expected = json.loads(RECORD.read_text())[", ".join(case)]
    assert_allclose(objectives(*case), expected, rtol=LOOSER.get(case[1:], 1e-9))

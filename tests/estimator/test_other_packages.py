"""scikit-learn's filters catch a fit that did not converge, and skpro wraps the estimator."""

import re

import numpy as np
import pytest

from tests.package.tools import ROOT, code_in, run

STALLS = """
import pickle, sys, warnings
import numpy as np, fqrc
from fqrc._solvers import dense

descend = dense.descend


def two_steps_and_no_walk(form, stack, starts, how, rough, walk, tolerance, steps):
    return descend(form, stack, starts, how, rough, False, tolerance, 2)


def stall():
    dense.descend = two_steps_and_no_walk
    rng = np.random.default_rng(0)
    fqrc.solve(rng.normal(size=(300, 4)), rng.normal(size=300), 0.7, solver="interior-point")


def raised_as(category):
    with warnings.catch_warnings():
        warnings.simplefilter("error", category)
        try:
            stall()
        except category as warning:
            return warning


if __name__ == "__main__":
    assert type(raised_as(fqrc.ConvergenceWarning)) is fqrc.ConvergenceWarning
    assert "sklearn" not in sys.modules

    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context
    import pytest
    from sklearn.exceptions import ConvergenceWarning

    for category in (ConvergenceWarning, fqrc.ConvergenceWarning, fqrc.FitWarning):
        assert isinstance(pickle.loads(pickle.dumps(raised_as(category))), category)
        with pytest.warns(category, match="duality gap"):
            stall()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        warning = pool.submit(raised_as, ConvergenceWarning).result()
    print(isinstance(warning, ConvergenceWarning), isinstance(warning, fqrc.ConvergenceWarning))
"""


def test_a_stalled_fit_is_caught_as_scikit_learns_warning_without_loading_it(tmp_path):
    (tmp_path / "stalls.py").write_text(STALLS)
    assert run("stalls.py", folder=tmp_path) == "True True\n"


def test_the_manuals_use_of_skpro_gives_the_estimators_own_quantiles():
    pytest.importorskip("skpro")
    page = "docs/scikit-learn.md"
    (example,) = re.findall(r"```py\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    names = {}
    exec(code_in(page) + example, names)
    X = names["X"]
    own = []
    for level in names["wrapped"].alpha:
        model = names["FunctionalQuantileRegressor"](level, terms=names["terms"])
        own.append(model.fit(X[:500], names["y"][:500]).predict(X[500:]))
    np.testing.assert_allclose(names["quantiles"][[("y", 0.5)]].squeeze(), own[2], atol=1e-8)
    np.testing.assert_allclose(names["interval"], np.transpose([own[0], own[4]]), atol=1e-8)
    assert names["distribution"].shape == (100, 1)

"""Tied responses cost little more work than untied ones, and are fitted as exactly."""

import numpy as np
import pytest

import fqrc
from fqrc._solvers import dense

N, POINTS, LEVELS = 100_000, 20, 30
# In each, some level's quantile lies near the end of its ties.
TIES = {
    "counts": (0.5, lambda y: np.floor(np.abs(y))),
    "a floor": (0.3, lambda y: y.clip(np.quantile(y, 0.33))),
    "rounded": (0.5, np.round),
}


@pytest.fixture
def solves(monkeypatch):
    """The rows and the steps of each run of the interior point."""
    work, descend = [], dense._descend

    def counted(form, *arguments, **options):
        found = descend(form, *arguments, **options)
        work.extend((form.n_rows, optimum.n_iter) for optimum in found[1])
        return found

    monkeypatch.setattr(dense, "_descend", counted)
    return work


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ties", TIES)
def test_levels_near_the_end_of_their_ties_keep_few_rows(solves, ties, seed):
    rng = np.random.default_rng(seed)
    data = fqrc.datasets.make_curves(N, n_points=POINTS, n_basis=12, random_state=seed)
    level, (quantile, tie) = rng.integers(LEVELS, size=N), TIES[ties]
    y = tie(0.1 * data.y + rng.standard_t(2, size=N) + rng.normal(size=LEVELS)[level])
    terms = [fqrc.Curve(slice(POINTS), n_interior_knots=4), fqrc.Factor(POINTS)]
    model = fqrc.FunctionalQuantileRegressor(quantile, method="full", terms=terms)
    model.fit(np.c_[data.X, level], y)
    assert model.duality_gap_ < 1e-9
    assert max(rows for rows, _ in solves) < N / 2
    # Rounding alone moves the hardest case between 55 and 80.
    assert sum(rows * steps for rows, steps in solves) < 120 * N

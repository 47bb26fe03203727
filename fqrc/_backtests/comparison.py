"""Diebold and Mariano's test that two forecasts have the same mean loss.

The differences in loss are serially correlated. Their long-run variance is taken to be the mean
square of their slowest cosine components. With k of those, the statistic follows Student's t on k
degrees of freedom, which allows for the noise in that variance.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from fqrc._backtests.result import Backtest
from fqrc._checks import check_finite, check_fraction
from fqrc._display import Heading, TextTable, as_html
from fqrc._estimator.summary import p_value_text
from fqrc._inputs.libraries import in_another_order, row_labels
from fqrc._inputs.numbers import as_floats
from fqrc._types import Array

# One cosine would leave the test almost no power, and two need a few rows to be slow.
FEWEST_COSINES = 2
FEWEST_ROWS = 8
# n rows get at most this many cosines times n^⅔. More would gain little power.
COSINE_RATE = 0.4
# An AR(1) spectrum halves at the frequency (1 − ρ)/√ρ. Cosines up to this share of that frequency
# understate the variance by under a tenth.
FLAT_SHARE = 0.5


class Comparison(NamedTuple):
    """The first's mean loss less the second's, an interval for that, and a two-sided p-value."""

    difference: float
    interval: tuple[float, float]
    p_value: float

    def _repr_html_(self) -> str:
        lower, upper = self.interval
        headings = ["difference", "interval", "p (same mean loss)"]
        cells = [
            f"{self.difference:.4g}",
            f"{lower:.4g} to {upper:.4g}",
            p_value_text(self.p_value),
        ]
        title = Heading("The first forecast's mean loss less the second's")
        return as_html([title, TextTable([headings, cells], n_left=0)])


def compare(first: Any, second: Any, *, level: float = 0.95) -> Comparison:
    """Test whether two forecasts of the same rows have the same mean loss.

    Parameters
    ----------
    first, second : Backtest, or vector of losses
        Of the same rows, in the order of time. A row whose loss is NaN in either is left out.
    level : float, default=0.95
        Of the interval.

    Returns
    -------
    Comparison
        ``difference`` is negative if the first is better. Its ``interval``, and Diebold and
        Mariano's ``p_value``, allow for serial correlation.

    Examples
    --------
    >>> losses = np.random.default_rng(0).exponential(size=(2, 500))
    >>> found = compare(losses[0], losses[1] + 0.5)
    >>> found.interval[1] < 0, found.p_value < 0.001
    (True, True)
    """
    level = check_fraction("level", level)
    differences = _differences(first, second)
    mean = float(differences.mean())
    if np.ptp(differences) == 0:
        return Comparison(mean, (mean, mean), float(mean == 0))

    count = _count_cosines(differences - mean)
    components = fft.dct(differences, norm="ortho")[1 : count + 1]
    error = math.sqrt(np.mean(components**2) / len(differences))
    margin = float(special.stdtrit(count, (1 + level) / 2)) * error
    p_value = float(mean == 0)
    if error > 0:
        p_value = float(2 * special.stdtr(count, -abs(mean) / error))
    return Comparison(mean, (mean - margin, mean + margin), p_value)


def _count_cosines(centred: Array) -> int:
    n_rows = len(centred)
    count = COSINE_RATE * n_rows ** (2 / 3)
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    if correlation > 0:
        highest_frequency = FLAT_SHARE * (1 - correlation) / math.sqrt(correlation)
        count = min(count, highest_frequency * n_rows / math.pi)
    return max(FEWEST_COSINES, int(count))


def _differences(first: Any, second: Any) -> Array:
    first_losses = _losses("first", first)
    second_losses = _losses("second", second)
    if len(first_losses) != len(second_losses):
        raise ValueError(
            f"first has {len(first_losses)} losses, and second has {len(second_losses)}. "
            "Score both on the same rows."
        )
    if isinstance(first, Backtest) and isinstance(second, Backtest):
        _check_alike(first, second)
    _check_labels(first, second)
    differences = first_losses - second_losses
    differences = differences[~np.isnan(differences)]
    if len(differences) < FEWEST_ROWS:
        raise ValueError(
            f"first and second both have a loss in only {len(differences)} rows. "
            f"Score at least {FEWEST_ROWS}."
        )
    return differences


def _check_labels(first: Any, second: Any) -> None:
    """Losses that carry their dates must have the same ones, in any time zone."""
    labels = row_labels(first)
    others = row_labels(second)
    dated = all(own is not None and own.dtype.kind == "M" for own in (labels, others))
    if dated and np.array_equal(_instants(labels), _instants(others)):
        return
    if in_another_order(labels, second):
        raise ValueError("second has first's index in another order. Sort both by time.")
    if dated:
        place = np.argmax(_instants(labels) != _instants(others))
        raise ValueError(
            f"first and second have different dates: {labels[place]} is paired with "
            f"{others[place]}. Pass second.reindex(first.index); or, if the rows do match, "
            "pass their values as arrays."
        )


def _instants(dates: Any) -> Array:
    return np.asarray(dates.to_numpy(dtype="datetime64[us]"))


def _losses(name: str, given: Any) -> Array:
    if isinstance(given, Backtest):
        if given.losses is None:
            raise ValueError(f"{name} is a backtest by fqrc 0.3, which kept no losses. Rerun it.")
        return given.losses
    losses = as_floats(name, given)
    if losses.ndim != 1:
        raise ValueError(
            f"{name} must be a Backtest or a vector of losses; got shape {losses.shape}. "
            "Pass each row's mean loss."
        )
    check_finite(name, np.where(np.isnan(losses), 0, losses))
    return np.asarray(losses, dtype=float)


def _check_alike(first: Backtest, second: Backtest) -> None:
    if list(first.rows) != list(second.rows):
        raise ValueError(
            "first and second do not hold out the same rows in the same order. Backtest both on "
            "the same splits; or, if their rows do match, pass their losses."
        )
    first_levels = np.sort(np.atleast_1d(first.evaluation.quantile))
    second_levels = np.sort(np.atleast_1d(second.evaluation.quantile))
    if len(first_levels) != len(second_levels) or not np.allclose(first_levels, second_levels):
        raise ValueError(
            f"first has the quantiles {first_levels}, and second has {second_levels}, so their "
            "losses measure different things. Backtest both at the same quantiles."
        )

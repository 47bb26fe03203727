"""The estimator's methods that show what was fitted."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_flag, check_fraction
from fqrc._estimator import plots
from fqrc._estimator.arguments import require_several, term_named
from fqrc._estimator.state import HoldsFit
from fqrc._estimator.summary import Text, summarise
from fqrc._model import bands
from fqrc._model.model import ScalarModel
from fqrc._types import Array


class Effects(HoldsFit[ScalarModel]):
    def slope_interval(
        self,
        t: ArrayLike,
        level: float = 0.95,
        simultaneous: bool = False,
        term: str | None = None,
        *,
        cautious: bool = False,
    ) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, a confidence band for β(t).

        Parameters
        ----------
        t : array
            Positions, in the grid's units.
        level : float, default=0.95
            The confidence level.
        simultaneous : bool, default=False
            Cover β over the whole domain at once, not only at each point.
        term : str, optional
            The curve's name, if there are several.
        cautious : bool, default=False
            With a chosen λ, the default band covers β on average over t, but less often at a
            sharp peak. This one allows for the bias at each t, and is wider and less even. A
            simultaneous band always does so.

        Returns
        -------
        lower, upper : arrays shaped like ``slope_(t)``
            Infinite where the data does not determine β.
        """
        options = check_flag("simultaneous", simultaneous), check_flag("cautious", cautious)
        return self._band("slopes_", "curve", term, ("t", t), level, *options)

    def effect_interval(
        self, values: Any, level: float = 0.95, term: str | None = None
    ) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, confidence intervals for ``effects_[term]``.

        Parameters
        ----------
        values : array
            Levels of a Factor, values of a Smooth's column, or a nonlinear curve's ``(x, t)``.
        level : float, default=0.95
            The confidence level, at each value.
        term : str, optional
            The term's name, if there are several.

        Returns
        -------
        lower, upper : arrays shaped like ``values``
            With a last axis for several quantiles. Both are 0 for a reference level.
        """
        return self._band(
            "effects_", "Factor or Smooth, or nonlinear curve", term, ("values", values), level
        )

    def _band(
        self, attribute: str, what: str, term: str | None, at: Any, level: float, *options: bool
    ) -> tuple[Array, Array]:
        fitted, level = self._result(), check_fraction("level", level)
        design = fitted.model.design
        number = term_named(design, term, design.shown_in(attribute), what)
        contrasts = design.terms[number].contrasts(*at)
        lower, upper = bands.band(fitted.model, number, contrasts, level, *options)
        return fitted.by_row(lower), fitted.by_row(upper)

    def test_equal_slopes(self, term: str | None = None) -> float:
        """Return the p-value that a term's effect is the same at all the fitted quantiles.

        It allows for their joint covariance, for a subsample, and for ``groups`` and ``time``.

        Parameters
        ----------
        term : str, optional
            Any term's name. By default the one curve; or, with no curve, all terms together.
        """
        model = self._result().model
        require_several(model.quantiles, "test_equal_slopes")
        if model.equal_effects is None:
            raise ValueError("This model was fitted by fqrc 0.1, which had no such test. Refit it.")
        design, number = model.design, -1
        if term is not None:
            number = term_named(design, term, list(range(len(design.terms))), "term")
        elif curves := design.shown_in("slopes_"):
            number = term_named(design, None, curves, "term, such as a curve")
        lacking = model.fits.lack_rows[0]
        if lacking.any():
            raise ValueError(model.fits.obstacle(0, int(lacking.argmax())))
        model.point.check_intervals()
        if np.isnan(p_value := float(model.equal_effects[number])):
            raise ValueError(
                "The effects cannot be compared, as a fit left no residuals or the data does not "
                "determine the term. Fit more rows, or fewer terms."
            )
        return p_value

    def summary(self) -> Text:
        """Return text on the fit: each term's degrees of freedom and test, and the coefficients.

        Its attribute ``table`` holds the same figures as a list of dicts, for a data frame.
        """
        return summarise(self._result().model)

    def plot_slope(
        self,
        ax: Any = None,
        *,
        level: float | None = 0.95,
        simultaneous: bool = False,
        term: str | None = None,
        cautious: bool = False,
    ) -> Any:
        """Draw β, one line and band a quantile, and return the Matplotlib axes.

        The bands are ``slope_interval``'s; ``level=None`` leaves them out. More than seven
        quantiles get a colour scale, and only simultaneous or cautious bands. With several curves
        and neither ``term`` nor ``ax``, each curve gets a panel and an array of axes is returned.
        """
        fitted = self._result()
        level = None if level is None else check_fraction("level", level)
        options = check_flag("simultaneous", simultaneous), check_flag("cautious", cautious)
        draw = partial(plots.draw_effect, level=level, options=options)
        return plots.panels(fitted, fitted.model.design.shown_in("slopes_"), term, ax, draw)

    def plot_terms(self, *, level: float | None = 0.95) -> Any:
        """Draw a panel for each curve, Smooth and Factor, and return the array of axes.

        A nonlinear curve gets two: F as a map, at the middle quantile, and ∫F(x, t) dt.
        ``level=None`` leaves out the intervals.
        """
        fitted = self._result()
        level = None if level is None else check_fraction("level", level)
        shown = [k for k, term in enumerate(fitted.model.design.terms) if term.attribute]
        draw = partial(plots.draw_effect, level=level, options=(False, False))
        return np.atleast_1d(
            plots.panels(fitted, shown, None, None, draw, "term to draw", charts=True)
        )

    def plot_tuning(self, ax: Any = None, *, term: str | None = None) -> Any:
        """Draw the criterion that chose λ, and return the axes as ``plot_slope`` does."""
        fitted = self._result()
        if not fitted.model.design.tuned:
            raise ValueError(
                'No smoothing was chosen, so there is nothing to plot. Fit with smoothing="auto".'
            )
        return plots.panels(
            fitted, fitted.model.design.tuned_terms, term, ax, plots.draw_tuning, "tuned term"
        )

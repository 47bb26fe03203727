"""The estimator's methods that show what was fitted."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_flag, check_fraction
from fqrc._estimator.arguments import check_band_level, require_several, term_named
from fqrc._estimator.contrasts import Comparisons
from fqrc._estimator.summary import Text, summarise
from fqrc._model import bands
from fqrc._model.model import ScalarModel
from fqrc._plots.across_quantiles import draw_across
from fqrc._plots.drawing import check_axes
from fqrc._plots.scalar import draw_effect, draw_panels, draw_panels_by_quantile, draw_tuning
from fqrc._types import Array


class Effects(Comparisons[ScalarModel]):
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
        simultaneous = check_flag("simultaneous", simultaneous)
        cautious = check_flag("cautious", cautious)
        design = self._result().model.design
        level = check_fraction("level", level)
        number = term_named(design, term, design.shown_in("slopes_"), "curve")
        contrasts = design.terms[number].contrasts("t", t)
        return self._band(number, contrasts, level, simultaneous=simultaneous, cautious=cautious)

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
        design = self._result().model.design
        level = check_fraction("level", level)
        what = "Factor or Smooth, or nonlinear curve"
        number = term_named(design, term, design.shown_in("effects_"), what)
        contrasts = design.terms[number].contrasts("values", values)
        return self._band(number, contrasts, level)

    def _band(
        self,
        number: int,
        contrasts: Array,
        level: float,
        *,
        simultaneous: bool = False,
        cautious: bool = False,
    ) -> tuple[Array, Array]:
        fitted = self._result()
        lower, upper = bands.band(fitted.model, number, contrasts, level, simultaneous, cautious)
        return fitted.by_row(lower), fitted.by_row(upper)

    def test_equal_slopes(self, term: str | None = None) -> float:
        """Return the p-value that a term's effect is the same at all the fitted quantiles.

        It allows for their joint covariance, for a subsample, and for ``groups`` and ``time``.

        Parameters
        ----------
        term : str, optional
            Any term's name. By default the one curve; or, with no curve, all terms together.

        Returns
        -------
        float
            The p-value. A small one says that the effect differs between the quantiles.
        """
        model = self._result().model
        require_several(model.quantiles, "test_equal_slopes")
        if model.equal_effects is None:
            raise ValueError("This model was fitted by fqrc 0.1, which had no such test. Refit it.")
        design = model.design
        curves = design.shown_in("slopes_")
        # The last test is that of all the terms together.
        number = -1
        if term is not None:
            number = term_named(design, term, list(range(len(design.terms))), "term")
        elif curves:
            number = term_named(design, None, curves, "term, such as a curve")
        lacking = model.fits.lack_rows[0]
        if lacking.any():
            raise ValueError(
                model.fits.obstacle(0, int(lacking.argmax()), model.response.is_bounded)
            )
        model.point.check_intervals()
        p_value = float(model.equal_effects[number])
        if np.isnan(p_value):
            raise ValueError(
                "The effects cannot be compared, as a fit left no residuals or the data does not "
                "determine the term. Fit more rows, or fewer terms."
            )
        return p_value

    def summary(self) -> Text:
        """Return text on the fit: each term's degrees of freedom and test, and the coefficients.

        Returns
        -------
        str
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
        """Draw β, with a line and a band for each quantile.

        With more than seven quantiles, a colour scale replaces the legend, and bands are drawn only
        if they are simultaneous or cautious.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        level : float or None, default=0.95
            The confidence level. None leaves out the bands.
        simultaneous, cautious : bool, default=False
            The kind of band, as for ``slope_interval``.
        term : str, optional
            The name of the curve to draw.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
            With several curves and neither ``term`` nor ``ax``, each gets a panel.
        """
        fitted = self._result()
        level = check_band_level(level)
        simultaneous = check_flag("simultaneous", simultaneous)
        cautious = check_flag("cautious", cautious)
        curves = self._terms_to_draw(fitted.model.design.shown_in("slopes_"), "curve", term, ax)
        draw = partial(draw_effect, level=level, simultaneous=simultaneous, cautious=cautious)
        return draw_panels(fitted, curves, ax, draw)

    def plot_terms(self, *, level: float | None = 0.95, by_quantile: bool = False) -> Any:
        """Draw a panel for each curve, Smooth and Factor.

        A nonlinear curve gets two panels. One is a map of its surface F at the middle quantile. The
        other is ∫F(x, t) dt, the effect of a curve that stays at x.

        Parameters
        ----------
        level : float or None, default=0.95
            The confidence level. None leaves out the bands.
        by_quantile : bool, default=False
            Turn each panel into a row of panels on one scale, with one for each quantile. If more
            than nine quantiles were fitted, five are shown. The axes are returned row by row.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        fitted = self._result()
        level = check_band_level(level)
        by_quantile = check_flag("by_quantile", by_quantile)
        shown = [k for k, term in enumerate(fitted.model.design.terms) if term.attribute]
        shown = self._terms_to_draw(shown, "term to draw")
        if by_quantile:
            return draw_panels_by_quantile(fitted, shown, level)
        draw = partial(draw_effect, level=level)
        return np.atleast_1d(draw_panels(fitted, shown, None, draw, charts=True))

    def plot_across_quantiles(self, term: str | None = None, *, level: float | None = 0.95) -> Any:
        """Draw how the effects change with τ, and return the array of axes.

        A scalar's or a level's effect is a line with its band. A factor with more than six effects
        has one panel for them all. A curve's β, a Smooth, and a nonlinear curve's ∫F(x, t) dt are
        maps, which are hatched where the band holds 0. Each band holds at one τ at a time.

        Parameters
        ----------
        term : str, optional
            A term's name, one level as in ``"site[north]"``, or ``"intercept"``. By default every
            term is drawn.
        level : float or None, default=0.95
            The confidence level. None leaves out the bands.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        model = self._result().model
        require_several(model.quantiles, "plot_across_quantiles")
        return draw_across(model, term, check_band_level(level))

    def plot_tuning(self, ax: Any = None, *, term: str | None = None) -> Any:
        """Draw the criterion that chose λ, against λ.

        ``smoothing="auto"`` averages over the criterion, so its choice is not at the minimum.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        term : str, optional
            The name of the term to draw.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
            With several tuned terms and neither ``term`` nor ``ax``, each gets a panel.
        """
        fitted = self._result()
        if not fitted.model.design.tuned:
            raise ValueError(
                'No smoothing was chosen, so there is nothing to plot. Fit with smoothing="auto".'
            )
        tuned = self._terms_to_draw(fitted.model.design.tuned_terms, "tuned term", term, ax)
        return draw_panels(fitted, tuned, ax, draw_tuning)

    def _terms_to_draw(
        self, among: list[int], what: str, name: str | None = None, ax: Any = None
    ) -> list[int]:
        """All of them, unless a name or the user's own axes call for just one."""
        check_axes(ax)
        if among and name is None and ax is None:
            return among
        return [term_named(self._result().model.design, name, among, what)]

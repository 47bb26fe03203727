"""The methods that show what was fitted to a response curve."""

from typing import Any

from fqrc._checks import check_flag, check_fraction, show
from fqrc._estimator.arguments import check_band_level, require_several, term_named
from fqrc._estimator.contrasts import Comparisons
from fqrc._estimator.response_summary import summarise_profile
from fqrc._estimator.summary import Text
from fqrc._model.effects_along import EffectAlong, Shown, check_intervals, effects_of, intercept_of
from fqrc._model.profile import Profile
from fqrc._plots.across_quantiles import draw_profile_across
from fqrc._plots.response import draw_terms
from fqrc._types import Array


class ResponseEffects(Comparisons[Profile]):
    def _shown(self, name: Any) -> Shown:
        profile = self._result().model
        shown = effects_of(profile)
        if name is None:
            free = [x for x in shown.values() if x.line is None or x.line.any()]
            if len(free) == 1:
                return free[0]
        shown = {"intercept": intercept_of(profile)} | shown
        if not isinstance(name, str) or name not in shown:
            raise ValueError(f"term must name an effect, one of {list(shown)}; got {show(name)}.")
        return shown[name]

    def _band(
        self, shown: Shown, s: Any, across: tuple[Any, ...], level: Any, simultaneous: Any
    ) -> tuple[Array, Array]:
        """At positions s, and for a surface at its further arguments ``across`` them."""
        fitted = self._result()
        effect = EffectAlong(fitted.model, shown)
        level = check_fraction("level", level)
        simultaneous = check_flag("simultaneous", simultaneous)
        contrasts = effect.contrasts(across)
        check_intervals(fitted.model)
        lower, upper = effect.band(s, contrasts, level, simultaneous)
        return fitted.by_row(lower), fitted.by_row(upper)

    def effect_interval(
        self, s: Any, level: float = 0.95, term: str | None = None, simultaneous: bool = False
    ) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, a confidence band for an effect.

        Parameters
        ----------
        s : array, or tuple of arrays
            Positions along the response. For a surface, all its arguments: ``(s, t)`` for a
            curve, ``(s, x)`` for a Smooth, and ``(s, x, t)`` for a nonlinear curve.
        level : float, default=0.95
            The confidence level.
        term : str, optional
            A key of ``effects_`` or ``slopes_``, or ``"intercept"``. By default the only one.
        simultaneous : bool, default=False
            Cover the effect at all the response's points at once, and a surface everywhere
            across them. This band assumes no smoothness along s, and so is much wider. The
            default band holds on average along s, and less often just beside a jump.

        Returns
        -------
        lower, upper : arrays shaped like the effect's values
            Infinite where the data does not determine the effect.
        """
        shown = self._shown(term)
        if shown.arguments and isinstance(s, tuple) and s:
            return self._band(shown, s[0], s[1:], level, simultaneous)
        return self._band(shown, s, (), level, simultaneous)

    def slope_interval(
        self,
        s: Any,
        t: Any,
        level: float = 0.95,
        term: str | None = None,
        simultaneous: bool = False,
    ) -> tuple[Array, Array]:
        """Return a confidence band for a curve's slope, ``slopes_[term](s, t)``.

        Parameters
        ----------
        s, t : arrays
            Positions along the response and along the curve. They broadcast.
        level : float, default=0.95
            The confidence level.
        term : str, optional
            The curve's name, if there are several.
        simultaneous : bool, default=False
            As for ``effect_interval``.

        Returns
        -------
        lower, upper : arrays shaped like the slope's values
            Infinite where the data does not determine the slope.
        """
        design = self._result().model.design
        number = term_named(design, term, design.shown_in("slopes_"), "curve")
        shown = self._shown(design.terms[number].name)
        return self._band(shown, s, (t,), level, simultaneous)

    def summary(self) -> Text:
        """Return text on the fit: each term's smoothing along s, and its test over all s.

        Returns
        -------
        str
            Its attribute ``table`` holds the same figures as a list of dicts, for a data frame.
        """
        return summarise_profile(self._result().model)

    def plot_terms(
        self, *, level: float | None = 0.95, simultaneous: bool = False, by_quantile: bool = False
    ) -> Any:
        """Draw the quantiles of the mean row, and then every effect.

        An effect of s alone has a line and a band for each quantile. Two kinds of effect are drawn
        only at the middle quantile: a surface, as a map, and a factor of many levels, as a line for
        each level.

        Parameters
        ----------
        level : float or None, default=0.95
            The confidence level. None leaves out the bands.
        simultaneous : bool, default=False
            The kind of band, as for ``effect_interval``.
        by_quantile : bool, default=False
            Turn each panel into a row of panels on one scale, with one for each quantile. If more
            than nine quantiles were fitted, five are shown. The axes are returned row by row.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        by_quantile = check_flag("by_quantile", by_quantile)
        level = check_band_level(level)
        simultaneous = check_flag("simultaneous", simultaneous)
        return draw_terms(self._result().model, level, simultaneous, by_quantile)

    def plot_across_quantiles(self, term: str | None = None, *, level: float | None = 0.95) -> Any:
        """Draw each effect of s alone as a map over s and τ, and return the array of axes.

        A map is hatched where the pointwise band holds 0. A surface has no axis to spare for τ, so
        it is left out, as is a factor with more than six effects. ``plot_terms(by_quantile=True)``
        shows both.

        Parameters
        ----------
        term : str, optional
            A term's name, one level as in ``"site[north]"``, or ``"intercept"``.
        level : float or None, default=0.95
            The confidence level. None leaves out the hatching.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        profile = self._result().model
        require_several(profile.quantiles, "plot_across_quantiles")
        return draw_profile_across(profile, term, check_band_level(level))

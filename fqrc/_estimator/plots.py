"""Pictures of a fitted model. Matplotlib is imported only to make new axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fqrc._checks import import_extra, show
from fqrc._estimator.arguments import term_named
from fqrc._model import bands
from fqrc._model.fitted import Fitted
from fqrc._model.model import Model
from fqrc._types import Array
from fqrc._warnings import warn

# Seconds between the ticks of a clock. Shorter spans are shown in seconds, longer ones in days.
_CLOCK_STEPS = [60 * minutes for minutes in (2, 5, 15, 30, 60, 120, 180, 360, 720)]


def panels(
    fitted: Fitted,
    curves: list[int],
    name: str | None,
    ax: Any,
    draw: Callable[[Any, Model, int], None],
) -> Any:
    """Draw one curve on ``ax`` or new axes, or all of them side by side."""
    if ax is not None and not hasattr(ax, "fill_between"):
        raise ValueError(
            f"ax must be Matplotlib axes or None; got {show(ax)}. Give other options by keyword."
        )
    if name is not None or ax is not None or not curves:
        curves = [term_named(fitted.model.design, name, curves, "curve")]
    axes = [ax]
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        size = (5.6 * len(curves), 3.8)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = figure.subplots(1, len(curves), squeeze=False)[0]
    for own, term in zip(axes, curves, strict=True):
        draw(own, fitted.model, term)
        if fitted.named:
            own.set_title(fitted.model.design.terms[term].name)
        if own.get_legend_handles_labels()[0]:
            own.legend(frameon=False, ncols=1 + len(fitted.model.fits) // 8)
    return axes[0] if len(curves) == 1 else axes


def _colours(model: Model) -> list[Any]:
    """Matplotlib's own cycle for a few quantiles; for many, a scale that shows their order."""
    if len(model.fits) <= 6:
        return [None] * len(model.fits)
    scale = import_extra("matplotlib", "plot").colormaps["viridis"]
    return [scale(fit.quantile) for fit in model.fits]


def _clock(hours: float, _: Any = None) -> str:
    minutes, seconds = divmod(round(abs(hours) * 3600), 60)
    text = f"{minutes // 60}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    return f"−{text}" if hours < 0 else text


def _along(ax: Any, t: Array, unit: str | None) -> Array:
    """Label the horizontal axis in the grid's units, and return t as it is to be drawn."""
    ax.set_xlabel("t")
    if unit == "datetime":
        dates = import_extra("matplotlib.dates", "plot")
        ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
        return (t * 1e6).astype("datetime64[us]")
    if unit == "duration":
        step = next((step for step in _CLOCK_STEPS if np.ptp(t) <= 8 * step), None)
        if step is None or np.ptp(t) < _CLOCK_STEPS[0]:
            ax.set_xlabel("t (seconds)" if step else "t (days)")
            return t if step else t / 86_400
        ticker = import_extra("matplotlib.ticker", "plot")
        ax.xaxis.set_major_locator(ticker.MultipleLocator(step / 3600))
        ax.xaxis.set_major_formatter(_clock)
        ax.set_xlabel("t (hours:minutes)")
        return t / 3600
    return t


def draw_slope(ax: Any, model: Model, term: int, level: float | None, simultaneous: bool) -> None:
    own = model.design.terms[term]
    picture = own.picture()
    assert picture is not None
    t, contrasts = picture.values, own.contrasts("t", picture.values)
    slopes = contrasts @ model.coefs[model.design.slices[term]]
    obstacle = level and next(filter(None, (fit.interval_obstacle() for fit in model.fits)), None)
    if obstacle:
        warn(f"The slope is drawn without a band. {obstacle}")
        level = None
    band = None if level is None else bands.band(model, term, contrasts, level, simultaneous)
    t = _along(ax, t, picture.unit)
    for k, (fit, colour) in enumerate(zip(model.fits, _colours(model), strict=True)):
        (line,) = ax.plot(t, slopes[:, k], color=colour, label=f"τ = {fit.quantile:g}")
        if band is not None:
            ax.fill_between(
                t, band[0][:, k], band[1][:, k], color=line.get_color(), alpha=0.2, linewidth=0
            )
    ax.axhline(0, color="0.5", linewidth=0.7, zorder=0)
    kind = "simultaneous" if simultaneous else "pointwise"
    note = "" if level is None else f", with {100 * level:g}% {kind} band"
    if band is not None and not np.isfinite(band[0]).any():
        note = ", not determined by the data"
    ax.set(ylabel=f"β(t){note}", xlim=t[[0, -1]])


def draw_tuning(ax: Any, model: Model, term: int) -> None:
    for fit, colour in zip(model.fits, _colours(model), strict=True):
        if term in fit.traces:
            values, criterion = fit.traces[term]
            if model.rule == "gacv":
                criterion = criterion / (criterion.min() or 1.0)
            (line,) = ax.plot(values, criterion, color=colour, label=f"τ = {fit.quantile:g}")
            ax.axvline(fit.smoothing[term], color=line.get_color(), linestyle=":")
    ax.set(xscale="log", xlabel="λ (dotted: chosen)", ylabel="GACV over its minimum")
    if model.rule == "auto":
        ax.set_yscale("symlog", linthresh=10)
        ax.set(ylabel="−2 log likelihood, above its minimum", ylim=(-0.5, None))

"""Pictures of a fitted model. Matplotlib is imported only to make new axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fqrc._checks import import_extra, show
from fqrc._design.term import Picture
from fqrc._estimator.arguments import term_named
from fqrc._estimator.summary import MANY_QUANTILES
from fqrc._model import bands
from fqrc._model.fitted import Fitted
from fqrc._model.model import Model
from fqrc._types import Array
from fqrc._warnings import warn

# More levels than this cannot be named along an axis.
NAMED_LEVELS = 31
# Enough contours to read values off a map, and few enough to tell apart.
MAP_LEVELS = 14
# Seconds between the ticks of a clock. Shorter spans are shown in seconds, longer ones in days.
_CLOCK_STEPS = [60 * minutes for minutes in (2, 5, 15, 30, 60, 120, 180, 360, 720)]


def _check_axes(ax: Any) -> None:
    if ax is not None and not hasattr(ax, "fill_between"):
        raise ValueError(
            f"ax must be Matplotlib axes or None; got {show(ax)}. Give other options by keyword."
        )


def _as_typed(text: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    parsed = import_extra("matplotlib", "plot").rcParams["text.parse_math"]
    return str(text).replace("$", r"\$") if parsed else str(text)


def panels(
    fitted: Fitted,
    terms: list[int],
    name: str | None,
    ax: Any,
    draw: Callable[[Any, Model, int], None],
    what: str = "curve",
    charts: bool = False,
) -> Any:
    """Draw one term on ``ax`` or new axes, or each of them in a panel of its own."""
    _check_axes(ax)
    if name is not None or ax is not None or not terms:
        terms = [term_named(fitted.model.design, name, terms, what)]
    model, described = fitted.model, fitted.model.design.terms
    wanted = [
        (term, drawing)
        for term in terms
        for drawing in [draw_chart] * bool(charts and described[term].chart()) + [draw]
    ]
    axes = np.array([ax]) if ax is not None else _new_axes(len(wanted))
    for panel, (term, drawing) in zip(axes, wanted, strict=True):
        if fitted.named:
            panel.set_title(_as_typed(described[term].name))
        drawing(panel, model, term)
    labelled = [panel for panel in axes if panel.get_legend_handles_labels()[0]]
    if len(model.fits) > MANY_QUANTILES:
        axes[0].figure.colorbar(_scale(), ax=list(axes), label="quantile τ", aspect=30)
    elif labelled:
        labelled[0].legend(frameon=False)
    return axes[0] if len(axes) == 1 else axes


def _new_axes(count: int) -> Array:
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    size = (5.6 if count < 3 else 4.6) * across, (3.8 if down == 1 else 3.3) * down
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(down, across, k + 1) for k in range(count)])


def _scale() -> Any:
    matplotlib = import_extra("matplotlib", "plot")
    scales = import_extra("matplotlib.cm", "plot")
    return scales.ScalarMappable(matplotlib.colors.Normalize(0, 1), "viridis")


def _colours(model: Model) -> list[Any]:
    """Matplotlib's own cycle for a few quantiles; for many, a scale that shows their order."""
    many = len(model.fits) > MANY_QUANTILES
    return list(map(tuple, _scale().to_rgba(model.quantiles))) if many else [None] * len(model.fits)


def _clock(hours: float, _: Any = None) -> str:
    minutes, seconds = divmod(round(abs(hours) * 3600), 60)
    text = f"{minutes // 60}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    return f"−{text}" if hours < 0 else text


def _along(ax: Any, picture: Picture) -> Array:
    """Label the horizontal axis in the grid's units, and return t as it is to be drawn."""
    t, unit = picture.values, picture.unit
    ax.set_xlabel(across := _as_typed(picture.across))
    if unit == "datetime":
        dates = import_extra("matplotlib.dates", "plot")
        ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
        return (t * 1e6).astype("datetime64[us]")
    if unit == "duration":
        step = next((step for step in _CLOCK_STEPS if np.ptp(t) <= 8 * step), None)
        if step is None or np.ptp(t) < _CLOCK_STEPS[0]:
            ax.set_xlabel(f"{across} ({'seconds' if step else 'days'})")
            return t if step else t / 86_400
        ticker = import_extra("matplotlib.ticker", "plot")
        ax.xaxis.set_major_locator(ticker.MultipleLocator(step / 3600))
        ax.xaxis.set_major_formatter(_clock)
        ax.set_xlabel(f"{across} (hours:minutes)")
        return t / 3600
    return t


def _draw_lines(ax: Any, model: Model, picture: Picture, effects: Array, band: Any) -> None:
    t = _along(ax, picture)
    for k, (fit, colour) in enumerate(zip(model.fits, _colours(model), strict=True)):
        style = {"color": colour, "linewidth": 0.9 if len(model.fits) > 20 else None}
        (line,) = ax.plot(t, effects[:, k], label=f"τ = {fit.quantile:g}", **style)
        if band is not None:
            ax.fill_between(
                t, band[0][:, k], band[1][:, k], color=line.get_color(), alpha=0.2, linewidth=0
            )
    ax.set_xlim(t[[0, -1]])


def _draw_levels(ax: Any, model: Model, picture: Picture, effects: Array, band: Any) -> None:
    """Too many levels to name are shown in the order of their effects."""
    named = len(effects) <= NAMED_LEVELS
    order = np.arange(len(effects)) if named else np.argsort(effects.mean(axis=1))
    ranks = np.argsort(np.argsort([fit.quantile for fit in model.fits]))
    for k, (fit, colour) in enumerate(zip(model.fits, _colours(model), strict=True)):
        at = np.arange(len(order)) + 0.5 * ((ranks[k] + 0.5) / len(ranks) - 0.5)
        style = {
            "color": colour,
            "markersize": 4 if named else 1.5,
            "label": f"τ = {fit.quantile:g}",
        }
        (dots,) = ax.plot(at, effects[order, k], "o", **style)
        if band is not None:
            ends = band[0][order, k], band[1][order, k]
            ax.vlines(at, *ends, color=dots.get_color(), alpha=0.6 if named else 0.15)
    ax.set_xlim(-0.5, len(order) - 0.5)
    if not named:
        ax.set(xticks=[], xlabel=f"{len(order)} levels, in the order of their effects")
        return
    names = list(map(str, picture.values))
    crowded = len(names) * max(map(len, names)) > 42
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(order, list(map(_as_typed, names)), **slant)


def draw_effect(
    ax: Any, model: Model, term: int, level: float | None, options: tuple[bool, bool]
) -> None:
    """``options`` say whether the band is simultaneous, and whether it is cautious."""
    own = model.design.terms[term]
    picture = own.picture()
    assert picture is not None
    contrasts = picture.contrasts
    contrasts = own.contrasts("t", picture.values) if contrasts is None else contrasts
    level = None if len(model.fits) > MANY_QUANTILES and not any(options) else level
    obstacle = level and next(filter(None, (fit.interval_obstacle() for fit in model.fits)), None)
    if obstacle:
        warn(f"{own.name!r} is drawn without a band. {obstacle}")
        level = None
    band = None if level is None else bands.band(model, term, contrasts, level, *options)
    draw = _draw_levels if isinstance(picture.values, list) else _draw_lines
    draw(ax, model, picture, contrasts @ model.coefs[model.design.slices[term]], band)
    ax.axhline(0, color="0.5", linewidth=0.7, zorder=0)
    kind = "simultaneous band" if options[0] else "cautious band" if options[1] else "band"
    kind = "intervals" if draw is _draw_levels else kind
    note = "" if level is None else f", with {100 * level:g}% {kind}"
    if band is not None and not np.isfinite(band[0]).any():
        note = ", not determined by the data"
    wrap = len(picture.upright + note) > 36
    ax.set_ylabel(_as_typed(picture.upright) + (note.replace(" ", "\n", 1) if wrap else note))


def draw_map(ax: Any, across: Array, upright: Array, values: Array, label: str) -> None:
    """Filled contours, with white at 0."""
    ticker = import_extra("matplotlib.ticker", "plot")
    most = np.abs(values).max() or 1.0
    levels = ticker.MaxNLocator(MAP_LEVELS).tick_values(
        min(values.min(), 0), max(values.max(), most * 1e-9)
    )
    filled = ax.contourf(across, upright, values, levels, cmap="RdBu_r", vmin=-most, vmax=most)
    ax.contour(
        across, upright, values, levels, colors="k", linewidths=0.3, alpha=0.35, linestyles="-"
    )
    ax.figure.colorbar(filled, ax=ax, label=label, pad=0.02)


def draw_chart(ax: Any, model: Model, term: int) -> None:
    """F at the quantile nearest the median that is determined, over the values that were seen."""
    described = model.design.terms[term]
    chart = described.chart()
    assert chart is not None
    fit = min(model.fits, key=lambda fit: (not fit.inference.rank, abs(fit.quantile - 0.5)))
    x, t = np.linspace(chart.low, chart.high, len(chart.low)), chart.along.values
    values = described.contrasts("", (x, t)) @ fit.coef[model.design.slices[term]]
    across = np.broadcast_to(_along(ax, chart.along), x.shape)
    draw_map(ax, across, x, values, f"F(x, t) at τ = {fit.quantile:g}")
    ax.set_ylabel(_as_typed(chart.upright))


def draw_tuning(ax: Any, model: Model, term: int) -> None:
    parts = model.design.parts_of(term)
    for fit, colour in zip(model.fits, _colours(model), strict=True):
        for part, dashes in zip(parts, ("-", "--", "-."), strict=False):
            if part in fit.traces:
                values, criterion = fit.traces[part]
                if model.rule == "gacv":
                    criterion = criterion / (criterion.min() or 1.0)
                name = _as_typed(f", {model.design.parts[part].name}") * (len(parts) > 1)
                label = f"τ = {fit.quantile:g}{name}"
                (line,) = ax.plot(values, criterion, dashes, color=colour, label=label)
                ax.axvline(fit.smoothing[part], color=(colour := line.get_color()), linestyle=":")
    ax.set(xscale="log", xlabel="λ (dotted: chosen)", ylabel="GACV over its minimum")
    if model.rule == "auto":
        ax.set_yscale("symlog", linthresh=10)
        ax.set(ylabel="−2 log likelihood, above its minimum", ylim=(-0.5, None))


def draw_calibration(ax: Any, quantiles: Array, shares: Array, n_rows: float) -> Any:
    _check_axes(ax)
    ax = _new_axes(1)[0] if ax is None else ax
    if not ax.lines:
        levels = np.linspace(0, 1, 201)
        half = 1.96 * np.sqrt(levels * (1 - levels) / n_rows)
        ax.fill_between(levels, levels - half, levels + half, color="0.87", linewidth=0)
        ax.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
    order, many = np.argsort(quantiles), len(quantiles) > 20
    ax.plot(quantiles[order], shares[order], "-" if many else "o-", markersize=4)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile τ", ylabel="share of responses below")
    return ax

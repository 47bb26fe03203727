"""Pictures of how effects change with the quantile."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import import_extra, show
from fqrc._design.term import Picture, Term
from fqrc._model import bands
from fqrc._model.contrasts import standard_errors
from fqrc._model.effects_along import (
    EffectAlong,
    Shown,
    effects_of,
    intercept_of,
    interval_obstacle,
)
from fqrc._model.model import Model, ScalarModel
from fqrc._model.profile import Profile
from fqrc._plots.drawing import (
    BLUE,
    CROWDED_QUANTILES,
    MANY_QUANTILES,
    band_note,
    drawn_contrasts,
    effect_label,
    label_effect,
    leave_out_the_vast,
    level_or_warn,
    new_axes,
    share_scales,
)
from fqrc._plots.maps import draw_map
from fqrc._plots.response import line_axis
from fqrc._plots.ticks import along, as_typed, calendar_order
from fqrc._types import Array
from fqrc._warnings import holding_warnings, warn_once

# The levels of a factor get a panel each if they have at most so many effects, as weekdays do.
LEVEL_PANELS = 6
# Among many quantiles, those within this of the median set a map's colours. The far tails, which
# are noisy, would leave all the rest pale.
CENTRAL_REACH = 0.455

Band = tuple[Array, Array] | None


class Panel(NamedTuple):
    """Panels of one ``family`` share a scale."""

    title: str
    family: str
    draw: Callable[[Any], None]


def _in_order(model: Model, values: Array) -> Array:
    """With the quantiles rising, and NaN for one that is at a bound in every row."""
    pinned = model.fits.at_bound.all(axis=0) & model.response.is_bounded
    return np.where(pinned, np.nan, values)[..., np.argsort(model.quantiles)]


def _label_quantiles(ax: Any, quantiles: Array) -> None:
    ax.set_xlabel("quantile τ")
    if len(quantiles) <= MANY_QUANTILES and np.diff(quantiles).min() > np.ptp(quantiles) / 10:
        ax.set_xticks(quantiles, [f"{quantile:g}" for quantile in quantiles])


def _draw_line(
    model: Model, effects: Array, band: Band, upright: str, level: float | None, ax: Any
) -> None:
    quantiles = np.sort(model.quantiles)
    marker = "o" if len(quantiles) <= CROWDED_QUANTILES else None
    ax.plot(quantiles, _in_order(model, effects), color=BLUE, marker=marker, markersize=4)
    note = ""
    if band is not None and level is not None:
        lower, upper = (_in_order(model, end) for end in band)
        ax.fill_between(quantiles, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
        note = band_note(level, "band")
        if not np.isfinite(lower).any():
            note = ", not determined by the data"
        elif marker:
            # A band needs two neighbours, and an interval does not.
            ax.vlines(quantiles, lower, upper, color=BLUE, alpha=0.5, linewidth=1)
        else:
            leave_out_the_vast(ax, _in_order(model, effects), (lower, upper), ())
    _label_quantiles(ax, quantiles)
    label_effect(ax, upright, model.response, note)


def _draw_levels(model: Model, effects: Array, upright: str, ax: Any) -> None:
    quantiles = np.sort(model.quantiles)
    opacity = float(np.clip(3 / np.sqrt(len(effects)), 0.15, 0.8))
    ax.plot(quantiles, _in_order(model, effects).T, color=BLUE, linewidth=0.7, alpha=opacity)
    _label_quantiles(ax, quantiles)
    label_effect(ax, upright, model.response, f", a line for each of {len(effects)} levels")


def _as_strips(values: Array) -> Array:
    """Each column twice, for the lower and the upper edge of its strip."""
    return np.repeat(values, 2, axis=1)


def _draw_map(
    model: Model,
    picture: Picture,
    effects: Array,
    band: Band,
    level: float | None,
    alike: list[Array],
    ax: Any,
) -> None:
    """A few quantiles are strips, since nothing is known between them. ``alike`` share colours."""
    quantiles = np.sort(model.quantiles)
    values = _in_order(model, effects)
    ends = [_in_order(model, end) for end in band or ()]
    heights = quantiles
    if len(quantiles) <= MANY_QUANTILES:
        places = np.arange(len(quantiles))
        heights = np.add.outer(places, [-0.499, 0.499]).ravel()
        values = _as_strips(values)
        ends = [_as_strips(end) for end in ends]
        ax.set_yticks(places, [f"{quantile:g}" for quantile in quantiles])
        for edge in places[1:] - 0.5:
            ax.axhline(edge, color="white", linewidth=3, zorder=2.2)
    across, upright = np.meshgrid(along(ax, picture), heights, indexing="ij")
    label = as_typed(effect_label(picture.upright, model.response))
    colouring = np.concatenate(alike)
    central = np.abs(model.quantiles - 0.5) < CENTRAL_REACH
    if np.count_nonzero(central) > MANY_QUANTILES:
        colouring = colouring[:, central]
    draw_map(ax, across, upright, values, label, colouring)
    ax.set_ylabel("quantile τ")
    if ends and level is not None:
        _hatch(ax, across, upright, *ends)
        ax.set_ylabel(f"quantile τ\n(hatched: the {100 * level:g}% band holds 0)")


def _hatch(ax: Any, across: Array, upright: Array, lower: Array, upper: Array) -> None:
    # How far 0 lies inside the band. It is continuous, so the hatching has a smooth edge.
    inside = np.minimum(-lower, upper)
    largest = np.abs(inside[np.isfinite(inside)]).max(initial=0) or 1.0
    inside = np.clip(inside / largest, -1, 1)
    if (inside >= 0).any():
        style = {"hatch.color": "0.45", "hatch.linewidth": 0.4}
        with import_extra("matplotlib", "plot").rc_context(style):
            ax.contourf(across, upright, inside, [-1e-12, 2], colors="none", hatches=["///"])


def _term_panels(model: ScalarModel, number: int, level: float | None) -> dict[str, Panel]:
    """Each level has its panel by name. If they are many, the term's name has one for them all."""
    term = model.design.terms[number]
    coefs = model.point.coefs[model.design.slices[number]]
    picture = term.picture()
    upright = picture.upright if picture else "effect of one unit"

    def draw_line(contrast: Array, ax: Any) -> None:
        band = None if level is None else bands.band(model, number, contrast, level)
        _draw_line(model, contrast @ coefs, band, upright, level, ax)

    panels = {}
    lines = _lines_of(term)
    for name, contrast in lines.items():
        panels[name] = Panel(name, term.name, partial(draw_line, contrast))
    if len(lines) > LEVEL_PANELS:
        effects = np.array(list(lines.values())) @ coefs
        panels[term.name] = Panel(term.name, "", partial(_draw_levels, model, effects, upright))
    if not lines:
        panels[term.name] = Panel(term.name, "", partial(_draw_term_map, model, number, level))
    return panels


def _lines_of(term: Term) -> dict[str, Array]:
    """The contrast of a scalar, or of each level but the reference, by name."""
    levels = term.level_lines()
    if not levels and term.lines():
        return {term.name: term.lines()[0][1]}
    if not levels:
        return {}
    in_order = [levels[k] for k in calendar_order([name for name, _ in levels])]
    return {f"{term.name}[{name}]": contrast for name, contrast in in_order if contrast.any()}


def _pictured(model: ScalarModel, number: int) -> tuple[Picture, Array, Array]:
    """A term's picture, its contrasts, and their values."""
    term = model.design.terms[number]
    picture = term.picture()
    assert picture is not None
    contrasts = drawn_contrasts(term, picture)
    return picture, contrasts, contrasts @ model.point.coefs[model.design.slices[number]]


def _draw_term_map(model: ScalarModel, number: int, level: float | None, ax: Any) -> None:
    terms = model.design.terms
    picture, contrasts, effects = _pictured(model, number)
    band = None if level is None else bands.band(model, number, contrasts, level)
    family = [k for k, term in enumerate(terms) if term.family == terms[number].family]
    alike = [_pictured(model, k)[2] for k in family]
    _draw_map(model, picture, effects, band, level, alike, ax)


def _draw_intercept(model: ScalarModel, level: float | None, ax: Any) -> None:
    contrast = model.design.operator.bias
    estimates = contrast @ model.point.coefs
    band = None
    if level is not None:
        lacking = model.point.check_intervals()
        errors = standard_errors(model.fits, 0, contrast[None])[0]
        half = np.where(lacking, np.inf, model.fits.critical(level)[0] * errors)
        band = estimates - half, estimates + half
    _draw_line(model, estimates, band, "intercept", level, ax)


def _chosen(by_name: dict[str, list[Panel]], name: Any) -> list[Panel]:
    if not isinstance(name, str) or name not in by_name:
        raise ValueError(
            f"term must name a term or a level, one of {show(list(by_name))}; got {show(name)}."
        )
    return by_name[name]


def _draw(panels: list[Panel]) -> Array:
    axes = new_axes(len(panels))
    with holding_warnings() as held:
        for ax, panel in zip(axes, panels, strict=True):
            ax.set_title(as_typed(panel.title))
            panel.draw(ax)
    warn_once(held)
    share_scales(axes, [panel.family for panel in panels])
    return axes


def draw_across(model: ScalarModel, name: Any, level: float | None) -> Array:
    level = level_or_warn(level, model.point.interval_obstacle())
    every = []
    by_name: dict[str, list[Panel]] = {}
    of_levels: dict[str, list[Panel]] = {}
    for number, term in enumerate(model.design.terms):
        panels = _term_panels(model, number, level)
        own = [panels[term.name]] if term.name in panels else list(panels.values())
        every += own
        by_name.setdefault(term.family, []).extend(own)
        of_levels |= {key: [panel] for key, panel in panels.items()}
    if model.design.fit_intercept:
        by_name["intercept"] = [Panel("intercept", "", partial(_draw_intercept, model, level))]
    if name is None:
        return _draw(every)
    return _draw(_chosen(by_name | of_levels, name))


def _draw_along(
    profile: Profile, shown: Shown, family: list[Shown], level: float | None, ax: Any
) -> None:
    axis = line_axis(profile)
    picture = shown.term and shown.term.picture()
    upright = "effect of one unit" if shown.term else "intercept"
    if picture:
        upright = picture.upright
    effect = EffectAlong(profile, shown)
    band = None
    if level is not None:
        band = effect.band(axis.values, effect.contrasts(()), level, simultaneous=False)
    effects = effect(axis.values)
    if len(axis.values) == 1:
        at_point = band and (band[0][0], band[1][0])
        return _draw_line(profile, effects[0], at_point, upright, level, ax)
    alike = [EffectAlong(profile, other)(axis.values) for other in family]
    _draw_map(profile, axis._replace(upright=upright), effects, band, level, alike, ax)


def draw_profile_across(profile: Profile, name: Any, level: float | None) -> Array:
    """A map over s and τ for each effect of s alone."""
    level = level_or_warn(level, interval_obstacle(profile))
    effects = effects_of(profile)
    every = []
    by_name = {}
    of_levels = {}
    left_out = []
    for term in profile.point_design.terms:
        lines = {key: effects[key] for key in _lines_of(term)}
        own = []
        for key, shown in lines.items():
            draw = partial(_draw_along, profile, shown, list(lines.values()), level)
            own.append(Panel(key, "", draw))
            of_levels[key] = own[-1:]
        if 0 < len(own) <= LEVEL_PANELS:
            by_name[term.name] = own
            every += own
        else:
            left_out += [term.name, term.family]
    if profile.design.fit_intercept:
        shown = intercept_of(profile)
        draw = partial(_draw_along, profile, shown, [shown], level)
        by_name["intercept"] = [Panel("intercept", "", draw)]
    if name is None and every:
        return _draw(every)
    if name is None or (isinstance(name, str) and name in left_out):
        raise ValueError(
            f"{show(name or left_out[0])} is a surface or has over {LEVEL_PANELS} effects, so one "
            "map over s and τ cannot show it. Call plot_terms(by_quantile=True), or pass as term "
            f"one of {show(list(by_name | of_levels))}."
        )
    return _draw(_chosen(by_name | of_levels, name))

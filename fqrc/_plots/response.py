"""Pictures of a model of a response curve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fqrc._checks import import_extra
from fqrc._design.term import Picture, Term
from fqrc._model.effects_along import EffectAlong, Shown, effects_of, interval_obstacle
from fqrc._model.envelope import SAME_QUANTILE
from fqrc._model.profile import Profile
from fqrc._plots.drawing import (
    MANY_QUANTILES,
    STYLES,
    along,
    as_typed,
    band_kind,
    band_note,
    calendar_order,
    draw_lines,
    draw_map,
    explain_quantiles,
    family_of,
    given_or_new_axes,
    label_effect,
    new_axes,
    response_label,
)
from fqrc._types import Array
from fqrc._warnings import warn

# So many points make a line look smooth.
LINE_POINTS = 300
# A map has the square of this many, so it gets fewer along each side.
MAP_POINTS = 121
# A band is shown whole if it goes no further beyond the plot than this share of its height.
NEAR = 0.5
# A factor with more effects than this gets one panel for them all.
LEVEL_PANELS = 2
# A fan of many quantiles shows the central intervals that are nearest to these.
FAN_LEVELS = (0.98, 0.9, 0.8, 0.5)


def _axis(profile: Profile, count: int | None = None) -> Picture:
    """So many positions along s, or the response's own."""
    grid = profile.grid
    values = grid.values
    if count and len(values) > 1:
        start, end = grid.domain
        count = max(count, len(values))
        if values[0] < values[-1]:
            values = np.linspace(start, end, count)
        else:
            values = np.linspace(end, start, count)
    return Picture(values, grid.name or "s", "", grid.unit)


def _line_axis(profile: Profile) -> Picture:
    """A broken line is drawn through its corners, so that no peak is cut off."""
    if profile.separate is None:
        return _axis(profile, LINE_POINTS)
    grid = profile.grid
    corners = grid.knots[0]
    if grid.values[0] > grid.values[-1]:
        corners = corners[::-1]
    return _axis(profile)._replace(values=corners)


def _middle(profile: Profile) -> int:
    """The quantile nearest the median, among those that lie at a bound least often."""
    pinned = np.count_nonzero(profile.fits.at_bound, axis=0)
    return int(np.lexsort([np.abs(profile.quantiles - 0.5), pinned])[0])


def _draw_typical(profile: Profile, ax: Any) -> None:
    axis = _line_axis(profile)
    values = profile.interpolator(profile.typical)
    typical = profile.response.clipped(np.array([values(s) for s in axis.values]))
    draw_lines(ax, profile.quantiles, axis, typical, None)
    if 1 < len(profile.quantiles) <= MANY_QUANTILES:
        # Room for the legend.
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.06 * len(profile.quantiles) * (high - low))
    ax.set(title="at the mean row", ylabel=as_typed(response_label(profile.response) or "y(s)"))


def _show_near_ends(ax: Any, ends: Array) -> None:
    """A vast band is let run off the plot. One that is only wide, as at a jump, is shown whole."""
    low, high = ax.get_ylim()
    height = high - low
    near = ends[(low - NEAR * height < ends) & (ends < high + NEAR * height)]
    if len(near):
        margin = ax.margins()[1] * height
        ax.set_ylim(min(low, near.min() - margin), max(high, near.max() + margin))


def _draw_line(
    profile: Profile, shown: Shown, level: float | None, simultaneous: bool, ax: Any
) -> None:
    axis = _line_axis(profile)
    effect = EffectAlong(profile, shown)
    band = None
    note = ""
    if level and (len(profile.quantiles) <= MANY_QUANTILES or simultaneous):
        band = effect.band(axis.values, effect.contrasts(()), level, simultaneous)
        note = band_note(level, band_kind(simultaneous))
    draw_lines(ax, profile.quantiles, axis, effect(axis.values), band)
    if band is not None:
        _show_near_ends(ax, np.ravel(band))
    picture = shown.term and shown.term.picture()
    label_effect(ax, picture.upright if picture else "effect of one unit", profile.response, note)


def _draw_levels(profile: Profile, term: Term, levels: list[Shown], ax: Any) -> None:
    axis = _line_axis(profile)
    middle = _middle(profile)
    picture = term.picture()
    assert picture is not None
    s = along(ax, axis)
    named = len(levels) <= len(STYLES) + 1
    order = [k for k in calendar_order(picture.values) if np.any(levels[k].line)]
    for place, k in enumerate(order):
        style: dict[str, Any] = {"color": "0.3", "linewidth": 0.5, "alpha": 0.5}
        if named:
            colour, dashes = STYLES[place % len(STYLES)]
            style = {"color": colour, "linestyle": dashes, "label": as_typed(picture.values[k])}
        effect = EffectAlong(profile, levels[k])(axis.values)
        ax.plot(s, effect[:, middle], **style)
    if len(s) > 1:
        ax.set_xlim(s[[0, -1]])
    if named:
        ax.margins(y=0.05 + 0.05 * len(order) / 2)
        ax.legend(frameon=False, fontsize="x-small", ncols=3, loc="upper center", columnspacing=1)
    label_effect(ax, picture.upright, profile.response, f", at τ = {profile.quantiles[middle]:g}")


def _surface(profile: Profile, shown: Shown) -> tuple[Picture, Array]:
    assert shown.term is not None
    axis = _axis(profile, MAP_POINTS)
    picture = shown.term.picture()
    assert picture is not None
    some = np.linspace(0, len(picture.values) - 1, MAP_POINTS).round().astype(int)
    picture = picture._replace(values=picture.values[some])
    if picture.contrasts is None:
        contrasts = shown.term.contrasts("", picture.values)
    else:
        contrasts = picture.contrasts[some]
    values = EffectAlong(profile, shown).values(axis.values, contrasts[:, None])
    return picture, values[..., _middle(profile)]


def _draw_surface(
    profile: Profile, name: str, surfaces: dict[str, tuple[Picture, Array]], ax: Any
) -> None:
    axis = _axis(profile, MAP_POINTS)
    middle = _middle(profile)
    picture, values = surfaces[name]
    alike = np.array(
        [x for other, (_, x) in surfaces.items() if family_of(other) == family_of(name)]
    )
    if profile.n_points == 1:
        return draw_lines(ax, profile.quantiles[middle, None], picture, values, None)
    if picture.across == axis.across:
        axis = axis._replace(across=f"{axis.across}, s")
        picture = picture._replace(across=f"{picture.across}, t")
    across, upright = np.meshgrid(along(ax, axis), along(ax, picture, "y"))
    label = picture.upright.replace("β(t)", "β(s, t)").replace("F(x", "F(s, x")
    draw_map(ax, across, upright, values, f"{label} at τ = {profile.quantiles[middle]:g}", alike)


def draw_terms(profile: Profile, level: float | None, simultaneous: bool) -> Array:
    obstacle = level and interval_obstacle(profile)
    if obstacle:
        warn(f"The effects are drawn without bands. {obstacle}")
        level = None
    effects = effects_of(profile)
    surfaces = {name: _surface(profile, x) for name, x in effects.items() if x.arguments}
    wanted: list[tuple[str | None, Callable[[Any], None]]] = [
        (None, partial(_draw_typical, profile))
    ]
    for term in profile.point_design.terms:
        of_term = {name: shown for name, shown in effects.items() if shown.term is term}
        lines = {name: shown for name, shown in of_term.items() if np.any(shown.line)}
        if len(lines) > LEVEL_PANELS:
            wanted.append((term.name, partial(_draw_levels, profile, term, list(of_term.values()))))
        elif lines:
            for name, shown in lines.items():
                wanted.append((name, partial(_draw_line, profile, shown, level, simultaneous)))
        else:
            for name in of_term:
                wanted.append((name, partial(_draw_surface, profile, name, surfaces)))
    axes = new_axes(len(wanted))
    for ax, (title, drawing) in zip(axes, wanted, strict=True):
        ax.set_title(as_typed(title or ""))
        drawing(ax)
    explain_quantiles(axes, profile.quantiles)
    return axes


def _central_intervals(quantiles: Array) -> list[tuple[int, int]]:
    """Pairs of quantiles from the outermost in, by their numbers."""
    order = np.argsort(quantiles).tolist()
    pairs = list(zip(order[: len(order) // 2], order[::-1], strict=False))
    if len(pairs) <= len(FAN_LEVELS):
        return pairs
    levels = np.array([quantiles[high] - quantiles[low] for low, high in pairs])
    return [pairs[k] for k in sorted({int(np.abs(levels - x).argmin()) for x in FAN_LEVELS})]


def draw_fan(ax: Any, profile: Profile, fan: Array, observed: Array | None) -> Any:
    ax = given_or_new_axes(ax)
    quantiles = profile.quantiles
    s = along(ax, _axis(profile))
    pairs = _central_intervals(quantiles)
    blues = import_extra("matplotlib", "plot").colormaps["Blues"]
    for k, (low, high) in enumerate(pairs):
        if abs(quantiles[low] + quantiles[high] - 1) <= 2 * SAME_QUANTILE:
            label = f"{100 * (quantiles[high] - quantiles[low]):.4g}%"
        else:
            label = f"τ = {quantiles[low]:g} to {quantiles[high]:g}"
        colour = blues(0.12 + 0.5 * (k + 0.5) / len(pairs))
        ax.fill_between(s, fan[:, low], fan[:, high], color=colour, linewidth=0, label=label)
    if len(quantiles) % 2:
        middle = np.argsort(quantiles)[len(quantiles) // 2]
        label = "median" if quantiles[middle] == 0.5 else f"τ = {quantiles[middle]:g}"
        ax.plot(s, fan[:, middle], color=blues(0.95), label=label)
    if observed is not None:
        ax.plot(
            s,
            observed,
            "o",
            color="#D55E00",
            markersize=4 if len(s) < 100 else 1.5,
            label="observed",
        )
    ax.margins(x=0.01)
    ax.set_ylabel(as_typed(profile.response.name or "y(s)"))
    ax.legend(frameon=False, fontsize="small", ncols=2 if len(pairs) > 2 else 1)
    return ax

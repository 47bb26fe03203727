"""Pictures of a model of a response curve."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import import_extra
from fqrc._design.term import LINE_POINTS, MAP_POINTS, Picture, Term
from fqrc._model.effects_along import EffectAlong, Shown, effects_of, interval_obstacle
from fqrc._model.envelope import SAME_QUANTILE
from fqrc._model.profile import Profile
from fqrc._plots.drawing import (
    MANY_QUANTILES,
    ORANGE,
    STYLES,
    PanelRow,
    band_kind,
    band_note,
    draw_by_quantile,
    draw_lines,
    explain_quantiles,
    given_or_new_axes,
    label_effect,
    level_or_warn,
    middle_quantile,
    new_axes,
    response_label,
)
from fqrc._plots.maps import draw_map, map_label
from fqrc._plots.ticks import along, as_typed, calendar_order
from fqrc._types import Array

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


def line_axis(profile: Profile) -> Picture:
    """A broken line is drawn through its corners, so that no peak is cut off."""
    if profile.separate is None:
        return _axis(profile, LINE_POINTS)
    grid = profile.grid
    corners = grid.knots[0]
    if grid.values[0] > grid.values[-1]:
        corners = corners[::-1]
    return _axis(profile)._replace(values=corners)


def _draw_typical(profile: Profile, ax: Any, numbers: list[int]) -> None:
    axis = line_axis(profile)
    values = profile.interpolator(profile.typical)
    typical = profile.response.clipped(np.array([values(s) for s in axis.values]))
    draw_lines(ax, profile.quantiles[numbers], axis, typical[:, numbers], None)
    if 1 < len(numbers) <= MANY_QUANTILES:
        # Room for the legend.
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.06 * len(numbers) * (high - low))
    ax.set_ylabel(as_typed(response_label(profile.response) or "y(s)"))


def _show_near_ends(ax: Any, ends: Array) -> None:
    """A vast band is let run off the plot. One that is only wide, as at a jump, is shown whole."""
    low, high = ax.get_ylim()
    height = high - low
    near = ends[(low - NEAR * height < ends) & (ends < high + NEAR * height)]
    if len(near):
        margin = ax.margins()[1] * height
        ax.set_ylim(min(low, near.min() - margin), max(high, near.max() + margin))


def _draw_line(
    profile: Profile,
    shown: Shown,
    level: float | None,
    simultaneous: bool,
    ax: Any,
    numbers: list[int],
) -> None:
    axis = line_axis(profile)
    effect = EffectAlong(profile, shown)
    band = None
    note = ""
    if level and (len(numbers) <= MANY_QUANTILES or simultaneous):
        lower, upper = effect.band(axis.values, effect.contrasts(()), level, simultaneous)
        band = lower[:, numbers], upper[:, numbers]
        note = band_note(level, band_kind(simultaneous))
    draw_lines(ax, profile.quantiles[numbers], axis, effect(axis.values)[:, numbers], band)
    if band is not None:
        _show_near_ends(ax, np.ravel(band))
    picture = shown.term and shown.term.picture()
    label_effect(ax, picture.upright if picture else "effect of one unit", profile.response, note)


def _draw_levels(
    profile: Profile, term: Term, levels: list[Shown], ax: Any, number: int, row: list[int]
) -> None:
    """At one quantile. In a ``row`` of quantiles, the first has the legend."""
    axis = line_axis(profile)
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
        ax.plot(s, effect[:, number], **style)
    if len(s) > 1:
        ax.set_xlim(s[[0, -1]])
    if named:
        ax.margins(y=0.05 + 0.05 * len(order) / 2)
    if named and number == row[0]:
        ax.legend(frameon=False, fontsize="x-small", ncols=3, loc="upper center", columnspacing=1)
    note = f", at τ = {profile.quantiles[number]:g}" if len(row) == 1 else ""
    label_effect(ax, picture.upright, profile.response, note)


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
    return picture, values


def _draw_surface(
    profile: Profile,
    name: str,
    surfaces: dict[str, tuple[Picture, Array]],
    ax: Any,
    number: int,
    row: list[int],
) -> None:
    """At one quantile. The ``row`` of quantiles shares its colours."""
    axis = _axis(profile, MAP_POINTS)
    picture, values = surfaces[name]
    values = values[..., number]
    families = {term.name: term.family for term in profile.point_design.terms}
    family = []
    for other, (_, surface) in surfaces.items():
        if families[other] == families[name]:
            family.append(surface)
    alike = np.array(family)[..., row]
    if profile.n_points == 1:
        return draw_lines(ax, profile.quantiles[number, None], picture, values, None)
    if picture.across == axis.across:
        axis = axis._replace(across=f"{axis.across}, s")
        picture = picture._replace(across=f"{picture.across}, t")
    across, upright = np.meshgrid(along(ax, axis), along(ax, picture, "y"))
    label = picture.upright.replace("β(t)", "β(s, t)").replace("F(x", "F(s, x")
    draw_map(ax, across, upright, values, map_label(label, profile.quantiles, number, row), alike)


class _Lines(NamedTuple):
    """A panel that can show several quantiles at once. ``draw`` takes axes and their numbers."""

    title: str
    draw: Callable[[Any, list[int]], None]

    def row(self) -> PanelRow:
        return PanelRow(self.title, self.title, lambda ax, number, _: self.draw(ax, [number]))


def draw_terms(
    profile: Profile, level: float | None, simultaneous: bool, by_quantile: bool
) -> Array:
    level = level_or_warn(level, interval_obstacle(profile))
    effects = effects_of(profile)
    surfaces = {name: _surface(profile, x) for name, x in effects.items() if x.arguments}
    wanted: list[_Lines | PanelRow] = [_Lines("at the mean row", partial(_draw_typical, profile))]
    for term in profile.point_design.terms:
        of_term = {name: shown for name, shown in effects.items() if shown.term is term}
        lines = {name: shown for name, shown in of_term.items() if np.any(shown.line)}
        if len(lines) > LEVEL_PANELS:
            draw = partial(_draw_levels, profile, term, list(of_term.values()))
            wanted.append(PanelRow(term.name, term.name, draw))
        elif lines:
            for name, shown in lines.items():
                wanted.append(
                    _Lines(name, partial(_draw_line, profile, shown, level, simultaneous))
                )
        else:
            for name in of_term:
                wanted.append(PanelRow(name, "", partial(_draw_surface, profile, name, surfaces)))
    if by_quantile:
        rows = [panel.row() if isinstance(panel, _Lines) else panel for panel in wanted]
        return draw_by_quantile(profile.quantiles, rows)
    axes = new_axes(len(wanted))
    middle = middle_quantile(profile.fits)
    for ax, panel in zip(axes, wanted, strict=True):
        ax.set_title(as_typed(panel.title))
        if isinstance(panel, _Lines):
            panel.draw(ax, list(range(len(profile.quantiles))))
        else:
            panel.draw(ax, middle, [middle])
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
            color=ORANGE,
            markersize=4 if len(s) < 100 else 1.5,
            label="observed",
        )
    ax.margins(x=0.01)
    ax.set_ylabel(as_typed(profile.response.name or "y(s)"))
    ax.legend(frameon=False, fontsize="small", ncols=2 if len(pairs) > 2 else 1)
    return ax

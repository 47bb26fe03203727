"""A fitted forecaster as a document of plain values, and back. See docs/file-format.md."""

import datetime
import tempfile
import zoneinfo
from pathlib import Path
from typing import Any

import numpy as np

import fqrc
from fqrc._forecaster.cautions import Seen
from fqrc._forecaster.clock import Clock, pandas
from fqrc._forecaster.fitted import Fitted
from fqrc._forecaster.history import Inputs
from fqrc._forecaster.members import MEMBERS, Plan
from fqrc._forecaster.readings import Readings
from fqrc._forecaster.recipe import Term
from fqrc._forecaster.settings import Settings
from fqrc._forecaster.soundness import check_soundness
from fqrc._types import Array


def to_document(fitted: Fitted) -> dict[str, Any]:
    settings = fitted.settings
    clock, y, known, levels = fitted.recent
    return {
        "settings": {
            "quantile": settings.levels if settings.several else float(settings.levels[0]),
            "period": f"{settings.period}us",
            "lead": settings.lead,
            "nonlinear": settings.nonlinear,
            "window": settings.window,
            "bounds": settings.bounds,
            "calibration": settings.calibration,
            "n_jobs": settings.n_jobs,
            "verbose": settings.verbose,
        },
        "clock": [clock.step, clock.phase, _zone_name(clock.zone), clock.unit],
        "y": [y.start, y.values],
        "known": [known.start, known.values],
        "levels": levels,
        "name": fitted.name,
        "terms": [list(term) for term in fitted.plan.terms],
        "left_out": [list(term) for term in fitted.plan.left_out],
        "knots": fitted.plan.knots,
        "models": {name: _model_bytes(model) for name, model in fitted.models.items()},
        "seen": [fitted.seen.y, fitted.seen.known],
        "n_rows": fitted.n_rows,
        "last": fitted.last,
        "past_periods": fitted.past_periods,
        "past_forecasts": fitted.past_forecasts,
    }


def from_document(saved: dict[str, Any]) -> Fitted:
    settings = Settings.of(saved["settings"])
    step, phase, zone, unit = saved["clock"]
    clock = Clock(int(step), settings.period, int(phase), _zone(zone), unit)
    fitted = Fitted(
        settings=settings,
        recent=Inputs(clock, Readings(*saved["y"]), Readings(*saved["known"]), saved["levels"]),
        name=saved["name"],
        plan=Plan(
            terms=[Term(*term) for term in saved["terms"]],
            left_out=[Term(*term) for term in saved["left_out"]],
            knots=saved["knots"],
        ),
        models={name: _model(saved["models"][name]) for name in MEMBERS},
        seen=Seen(*saved["seen"]),
        n_rows=int(saved["n_rows"]),
        last=int(saved["last"]),
        past_periods=saved["past_periods"],
        past_forecasts=saved["past_forecasts"],
    )
    check_soundness(fitted)
    return fitted


def _model_bytes(model: Any) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.fqrc"
        model.save(path)
        return np.fromfile(path, dtype=np.uint8)


def _model(content: Array) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.fqrc"
        content.tofile(path)
        return fqrc.load(path)


def _zone_name(zone: Any) -> str | float | None:
    """Its name in the time zone database, or else its fixed offset in seconds."""
    if zone is None:
        return None
    offset = zone.utcoffset(None)
    if offset is not None:
        return float(offset.total_seconds())
    # zoneinfo and pytz print the name, and dateutil the path of its file.
    name = str(zone).rpartition("zoneinfo/")[2].removesuffix("')")
    if name not in zoneinfo.available_timezones():
        raise ValueError(
            f"y's time zone, {zone}, has no name under which it can be saved. Convert y to a "
            "named zone, as by y.tz_convert('Europe/Berlin'), and refit."
        )
    return name


def _zone(name: str | float | None) -> Any:
    if name is None:
        return None
    if isinstance(name, str):
        return pandas().DatetimeIndex([], tz=name).tz
    return datetime.timezone(datetime.timedelta(seconds=name))

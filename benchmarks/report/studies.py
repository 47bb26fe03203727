"""The tables of the statistical studies."""

import itertools
import math

import numpy as np

from benchmarks.common import PUBLISHED, load
from benchmarks.report.text import METHODS, distinct, duration, select, table

MAIN = ("subsample", "full")
FACTORS = ("fit", "slope", "curves", "errors", "quantile")
CONTRASTS = ("two rows", "a third of a curve", "treatment")


def is_published(name):
    return (PUBLISHED / f"{name}.jsonl").exists()


def span(records, key, digits=3):
    values = [record[key] for record in records]
    return "–".join(dict.fromkeys(f"{end:.{digits}f}" for end in (min(values), max(values))))


def _main(name):
    return [record for record in load(name)[1] if record.get("fit", "full") in MAIN]


OVERVIEW = [
    ('IMSE with `"auto"` over the best fixed λ', "smoothing", "auto"),
    ("default band, chosen λ: pointwise coverage", "coverage", "auto_pointwise"),
    ("cautious band, chosen λ: pointwise coverage", "coverage", "auto_cautious"),
    ("simultaneous band, chosen λ: coverage", "coverage", "auto_simultaneous"),
    ("`quantile_interval`, chosen λ: coverage", "coverage", "auto_quantile"),
    ("small fixed λ: pointwise coverage", "coverage", "fixed_pointwise"),
    ("small fixed λ: simultaneous coverage", "coverage", "fixed_simultaneous"),
    ("rejections at 5% when β is zero", "test-size", "rejected"),
]


def overview():
    rows = []
    for what, name, key in OVERVIEW:
        records = _main(name)
        mean = np.mean([record[key] for record in records])
        rows.append([what, f"{mean:.3f}", span(records, key)])
    return table(["what", "mean", "range over settings"], rows)


def _by_fit_and_slope(records):
    for fit, slope in itertools.product(distinct(records, "fit"), distinct(records, "slope")):
        if own := select(records, fit=fit, slope=slope):
            yield [fit, slope], own


def smoothing():
    groups = _by_fit_and_slope(_main("smoothing"))
    rows = [
        [*names, span(own, "best", 2), span(own, "auto", 2), span(own, "gacv", 1)]
        for names, own in groups
    ]
    return table(
        ["fit", "slope", "IMSE of the best fixed λ", '`"auto"` over it', '`"gacv"` over it'], rows
    )


def coverage():
    keys = ("auto_pointwise", "auto_cautious", "auto_simultaneous", "auto_quantile")
    rows = [
        [*names, *(span(own, key, 2) for key in (*keys, "fixed_pointwise"))]
        for names, own in _by_fit_and_slope(load("coverage")[1])
    ]
    header = ["default band", "cautious", "simultaneous", "`quantile_interval`", "small fixed λ"]
    return table(["fit", "slope", *header], rows)


def _columns(name, columns):
    """``columns`` gives each heading its key and format."""
    rows = [
        ["" if r[key] is None else format(r[key], form) for key, form in columns.values()]
        for r in load(name)[1]
    ]
    return table(list(columns), rows)


def two_step():
    return (
        f"{span(load('two-step')[1], 'ratio', 2)} of FLopt's, over six laws of curves and errors."
    )


def one_pass():
    columns = {"curves": ("curves", ""), "τ": ("quantile", ""), "exact fit": ("exact", ".3f")}
    columns |= {"one-pass": ("shuffled", ".2f"), "sorted by y": ("sorted", ".2f")}
    return _columns("one-pass", columns | {"FLopt": ("flopt", ".1f")})


def terms():
    records = load("terms")[1]
    rows = [
        [kind, span(records, present), span(records, absent)]
        for kind, present, absent in [
            ("`Smooth`", "age", "idle"),
            ("`Factor`", "site", "idle site"),
        ]
    ]
    return table(["term", "coverage", "rejections with no effect"], rows) + (
        f'\n\nWith knots and order on `"auto"`, the error on the three simulated slopes is '
        f"{span(load('forms')[1], 'ratio', 2)} of the defaults'."
    )


def dependence():
    records = load("dependence")[1]
    rows = [
        [
            name,
            "one-pass" if own[0]["method"] == "one-pass" else "full, FLopt",
            span(own, "coverage"),
            span(own, "rejected"),
            span(own, "error", 2),
        ]
        for name in distinct(records[::-1], "rows")[::-1]
        if (own := select(records, rows=name))
    ]
    return table(["rows", "fit", "coverage", "rejections", "error over the best fixed λ"], rows)


def nulls():
    columns = {"test": ("test", ""), "τ": ("quantile", "")}
    columns |= {"true nulls rejected": ("rejected", ".3f"), "power": ("power", ".2f")}
    return _columns("nulls", columns)


def anchors():
    columns = {"rows": ("rows", ","), "errors": ("errors", ""), "width": ("width", ".2f")}
    columns |= {"anchors disagreed": ("disagreed", ".2f")}
    figures = ("coverage", "own coverage", "worst", "own worst", "rejected", "own rejected")
    return _columns("anchors", columns | {figure: (figure, ".3f") for figure in figures})


def contrasts():
    columns = {"rows": ("rows", ""), "fit": ("method", ""), "τ": ("quantile", "")}
    return _columns("contrasts", columns | {key: (key, ".3f") for key in CONTRASTS})


def designs():
    columns = {"rows": ("rows", ""), "at x = 0": ("centre", ".3f"), "at x = 3": ("edge", ".3f")}
    return _columns("designs", columns)


def sharing():
    columns = {"data": ("data", ""), "measure": ("measure", "")}
    ratios = {"over its own λ": ("ratio", ".3f"), "over release 0.2": ("release", ".3f")}
    return _columns("sharing", columns | ratios)


def not_linear():
    columns = {"truth": ("truth", ""), "rows": ("rows", ","), "τ": ("quantile", "")}
    columns |= {"coverage": ("coverage", ".3f"), "linearity rejected": ("rejected", ".3f")}
    return _columns("not-linear", columns | {"ratio": ("ratio", ".3f")})


def powell():
    ratios = [record["ratio"] for record in load("powell")[1]]
    return (
        f"On {len(ratios)} small problems, a bounded fit's objective is {min(ratios):.3f} to "
        f"{max(ratios):.3f} times the best of quantreg's Powell fit from 21 starts, and over 1.01 "
        f"times in {sum(ratio > 1.01 for ratio in ratios)}."
    )


def responses():
    columns = {"rows": ("rows", ","), "points": ("points", ""), "τ": ("quantile", "")}
    columns |= {"dependence": ("dependence", ""), "of": ("of", ""), "error": ("ratio", ".2f")}
    columns |= {key: (key, ".2f") for key in ("pointwise", "simultaneous")}
    held = " and ".join(
        f"{found['share']:.3f} of new curves after {found['held_out']} held out"
        for found in load("responses")[0]["whole_curves"]
    )
    whole = f"\n\nThe calibrated interval for a whole curve, at 0.9, holds {held}."
    return _columns("responses", columns | {"rejections": ("size", ".2f")}) + whole


def hard_responses():
    columns = {"truth": ("truth", ""), "rows": ("rows", ","), "points": ("points", "")}
    columns |= {"τ": ("quantile", ""), "simultaneous": ("simultaneous", ".2f")}
    columns |= {"pointwise": ("pointwise", ".2f"), "at its worst point": ("worst pointwise", ".2f")}
    columns |= {"`quantile_interval`": ("quantile_interval", ".2f"), "warned": ("warned", ".2f")}
    columns |= {"worst point's loss": ("worst loss", ".2f")}
    if not is_published("responses-release"):
        return _columns("responses-hard", columns)
    errors = span(load("responses-release")[1], "release", 2)
    smooth = f"\n\nOn the smooth effects and surfaces, the error is {errors} times release 0.3's."
    return _columns("responses-hard", columns) + smooth


def real_curves():
    columns = {"data": ("data", ""), "rows": ("rows", ","), "points": ("points", "")}
    return _columns("real-curves", columns | {"ratio": ("ratio", ".3f")})


def spectra():
    columns = {"task": ("task", ""), "fitted rows": ("rows", ""), "steps": ("steps", "")}
    columns |= {"loss": ("loss", ".4f"), "over PLS's": ("ratio", ".2f")}
    columns |= {"80% intervals hold": ("held", ".2f"), "default curve over PLS": ("curve", ".2f")}
    return _columns("spectra", columns)


def adaptive():
    columns = {"slope": ("slope", ""), "rows": ("rows", ",")}
    figures = ("spectrum loss", "error", "coverage", "default coverage")
    return _columns("adaptive", columns | {key: (key, ".3f") for key in figures})


def heat():
    columns = {"penalty": ("penalty", ""), "all days": ("all days", ".3f")}
    figures = ("hot days", "risk", "lower", "upper")
    return _columns("heat", columns | {key: (key, ".2f") for key in figures})


def bootstrap():
    head, records = load("bootstrap")
    rows = [
        [name, *(f"{r['ratio']:.2f}" for r in select(records, data=name))]
        for name in distinct(records, "data")
    ]
    peer = f"{min(head['pyfixest']):.2f}–{max(head['pyfixest']):.2f}"
    return table(["data", "τ = 0.1", "0.5", "0.9"], rows) + (
        f"\n\nOn 20,000 rows of scalars in 1,000 groups, the standard errors are {peer} times "
        "pyfixest's clustered ones."
    )


def boosting():
    head, records = load("boosting")
    rows = [
        [
            r["data"],
            f"{r['loss']:.4g}",
            duration(r["seconds"]),
            f"{r['boosting']:.4g}",
            duration(r["boosting_seconds"]),
        ]
        for r in records
    ]
    return table(["example", "fqrc", "its time", "boosting", "its time"], rows) + (
        f'\n\nOn soil carbon, knots and order on `"auto"` give {head["soil"]["loss"]:.2f} of the '
        f"defaults' five-fold loss, in {head['soil']['time']:.1f} times their time."
    )


def calibration():
    columns = {"calibration rows": ("n", ","), "coverage": ("coverage", ".4f")}
    return _columns("calibration", columns | {"its standard error": ("error", ".4f")})


def equal_slopes():
    records = load("equal-slopes")[1]
    rows = [
        [name + (", with a fan" if fan else ""), *(f"{r['rejected']:.3f}" for r in own)]
        for fan, name in itertools.product(distinct(records, "fan"), distinct(records, "rows"))
        if (own := select(records, rows=name, fan=fan))
    ]
    return table(["rows", "full", "FLopt"], rows)


def held_out():
    records = load("held-out")[1]
    rows = [[r["quantile"], r["model"], f"{r['below']:.3f}", f"{r['loss']:.4f}"] for r in records]
    sizes = "{:,} days fitted, {:,} held out:\n\n".format(*records[0]["rows"])
    return sizes + table(["τ", "model", "share below", "mean check loss"], rows)


def _against_uniform(records, method):
    """The ranges of the ratios, and how often the method is ahead or behind beyond doubt."""
    pairs = list(
        zip(select(records, method=method), select(records, method="uniform"), strict=True)
    )
    ratios = [{key: a[key] / b[key] for key in ("imse", "efficiency")} for a, b in pairs]
    scores = [
        (b["imse"] - a["imse"]) / math.hypot(a["imse_error"], b["imse_error"]) for a, b in pairs
    ]
    counts = (
        sum(z > 2 for z in scores),
        sum(abs(z) <= 2 for z in scores),
        sum(z < -2 for z in scores),
    )
    return [
        METHODS[method],
        span(ratios, "imse", 2),
        "{} / {} / {}".format(*counts),
        span(ratios, "efficiency", 2),
    ]


RATIOS = [
    "method",
    "IMSE over uniform's",
    "better / tied / worse",
    "prediction error over uniform's",
]


def simulation():
    records = load("paper-simulation")[1]
    rows = [
        [curves, errors, *_against_uniform(select(records, curves=curves, errors=errors), method)]
        for curves, errors in itertools.product(
            distinct(records, "curves"), distinct(records, "errors")
        )
        for method in ("flopt", "faopt")
    ]
    return table(["curves", "errors", *RATIOS], rows)


def beijing():
    records = load("paper-beijing")[1]
    return table(
        ["τ", *RATIOS],
        [[q, *_against_uniform(select(records, quantile=q), "flopt")] for q in (0.5, 0.75)],
    )


def forecaster():
    rows = []
    for r in load("forecaster")[1]:
        mean_held = f"{r['mean held']:.3f}" if "mean held" in r else ""
        rows.append([r["data"], r["measure"], f"{r['loss']:.3f}", f"{r['held']:.3f}", mean_held])
    header = ["data", "measure", "loss", "80% intervals hold", "90% for the day's mean hold"]
    return table(header, rows)


def forecaster_rivals():
    rows = []
    for r in load("forecaster-rivals")[1]:
        losses = [f"{r[key]:.1f}" for key in ("loss", "day before", "boosting")]
        p_value = f"{r['p against boosting']:.2g}"
        rows.append([r["data"], r["days"], *losses, p_value, f"{r['held']:.3f}"])
    header = ["data", "days", "forecaster", "the day before", "boosting", "p against boosting"]
    return table([*header, "80% intervals hold"], rows)


def size_of_compare():
    records = load("compare")[1]
    correlations = distinct(records, "correlation")
    rows = [
        [n, *(f"{r['rejected']:.3f}" for r in select(records, n=n))] for n in distinct(records, "n")
    ]
    return table(["rows", *(f"errors' correlation {own:g}" for own in correlations)], rows)


BLOCKS = {
    make.__name__.replace("_", " "): make
    for make in (
        *(overview, smoothing, coverage, two_step, one_pass, terms, dependence, bootstrap),
        *(forecaster, forecaster_rivals, size_of_compare),
        *(designs, boosting, calibration, equal_slopes, held_out, simulation, beijing),
        anchors,
        contrasts,
        *(spectra, adaptive, heat),
        *(sharing, not_linear, powell, responses, hard_responses, real_curves, nulls),
    )
}

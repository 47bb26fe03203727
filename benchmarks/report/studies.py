"""The tables of the statistical studies."""

import itertools
import math

from benchmarks.common import load
from benchmarks.report.text import METHODS, distinct, select, table, verdict

MAIN = ("subsample", "full")
FACTORS = ("fit", "slope", "curves", "errors", "quantile")


def span(records, key, digits=3):
    values = [record[key] for record in records]
    return f"{min(values):.{digits}f}–{max(values):.{digits}f}"


def _main(name):
    return [record for record in load(name)[1] if record.get("fit", "full") in MAIN]


def overview():
    rows, misses = [], []
    for what, name, key, low, high in [
        ('IMSE with `"auto"` over the best fixed λ', "smoothing", "auto", 0, 1.25),
        ("pointwise coverage, small fixed λ", "coverage", "fixed_pointwise", 0.93, 0.97),
        ('pointwise coverage, `"auto"`', "coverage", "auto_pointwise", 0.91, 0.995),
        ("simultaneous coverage, small fixed λ", "coverage", "fixed_simultaneous", 0.9, 1),
        ('simultaneous coverage, `"auto"`', "coverage", "auto_simultaneous", 0.9, 1),
        ("rejections at 5% when β is zero", "test-size", "rejected", 0.03, 0.08),
    ]:
        records = _main(name)
        outside = [record for record in records if not low <= record[key] <= high]
        bounds = (
            f"at most {high}" if low == 0 else f"at least {low}" if high == 1 else f"{low}–{high}"
        )
        mean = sum(record[key] for record in records) / len(records)
        rows.append(
            [
                what,
                bounds,
                f"{mean:.3f}",
                span(records, key),
                f"{len(records) - len(outside)} of {len(records)}",
            ]
        )
        misses += [[what, ", ".join(str(r[k]) for k in FACTORS), f"{r[key]:.3f}"] for r in outside]
    text = table(["what", "target", "mean", "range over settings", "settings within"], rows)
    return text + (
        "\n\n" + table(["outside its target", "setting", "value"], misses) if misses else ""
    )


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
    kinds = {"pointwise": 3, "width": 1, "simultaneous": 2, "quantile": 3}
    rows = [
        [*names, rule, *(span(own, f"{rule}_{kind}", digits) for kind, digits in kinds.items())]
        for names, own in _by_fit_and_slope(load("coverage")[1])
        for rule in ("fixed", "auto")
    ]
    return table(
        ["fit", "slope", "λ", "pointwise", "its width", "simultaneous", "`quantile_interval`"], rows
    )


def two_step():
    rows = [
        [
            r["curves"],
            r["errors"],
            f"{r['ratio']:.2f} ± {r['error']:.2f}",
            verdict(r["ratio"] <= 0.7),
        ]
        for r in load("two-step")[1]
    ]
    return table(["curves", "errors", "two-step over FLopt", "at most 0.7"], rows)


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


BLOCKS = {
    make.__name__.replace("_", " "): make
    for make in (overview, smoothing, coverage, two_step, held_out, simulation, beijing)
}

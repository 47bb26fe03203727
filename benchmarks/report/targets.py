"""Each study's figures against the project's targets for them."""

from benchmarks.common import load
from benchmarks.report.studies import CONTRASTS, is_published
from benchmarks.report.text import table, verdict

MAIN, SMOOTH = ("subsample", "full"), ("quadratic", "oscillating")
GROUPS = ("200 groups of 20", "500 people × 7 days, one y each", "very unequal groups")
SERIES = ("AR(0.8) series", "12 stations sharing weather", "groups and time together")
FEW = ("30 groups of 100", "15 strata × 2 groups, weighted")
# The study, its figure, the bounds, and the settings that they apply to.
TARGETS = [
    ("smoothing", "auto", 0, 1.25, {}),
    ("coverage", "fixed_pointwise", 0.93, 0.97, {"fit": MAIN}),
    ("coverage", "auto_pointwise", 0.93, 1, {"fit": MAIN, "slope": SMOOTH}),
    ("coverage", "auto_pointwise", 0.85, 1, {"fit": MAIN, "slope": ["bump"]}),
    ("coverage", "auto_cautious", 0.91, 1, {"fit": MAIN}),
    *[("coverage", f"{lam}_simultaneous", 0.9, 1, {"fit": MAIN}) for lam in ("fixed", "auto")],
    ("test-size", "rejected", 0.03, 0.08, {}),
    ("two-step", "ratio", 0, 0.7, {}),
    *[("one-pass", key, 0, 1.2, {}) for key in ("shuffled", "sorted")],
    *[("terms", key, 0.92, 0.98, {}) for key in ("age", "site")],
    *[("terms", key, 0.02, 0.09, {}) for key in ("idle", "idle site")],
    ("forms", "ratio", 0, 1.15, {}),
    *[
        ("dependence", key, *bounds, {"rows": (*rows, large)})
        for rows, large, each in [
            (GROUPS, "2,000 groups of 20", [(0.92, 0.975), (0.02, 0.09), (0, 1.25)]),
            (SERIES, "AR(0.8), 40,000 steps", [(0.91, 0.98), (0.02, 0.1), (0, 1.3)]),
            (FEW, "30 groups of 1,300", [(0.9, 0.99), (0, 0.1), (0, 1.5)]),
        ]
        for key, bounds in zip(("coverage", "rejected", "error"), each, strict=True)
    ],
    ("anchors", "coverage", 0.93, 0.98, {}),
    ("anchors", "worst", 0.9, 1, {}),
    ("anchors", "rejected", 0.02, 0.09, {}),
    *[("contrasts", key, 0.92, 0.98, {}) for key in CONTRASTS],
    ("nulls", "rejected", 0, 0.09, {}),
    *[("designs", key, 0.91, 0.98, {}) for key in ("centre", "edge")],
    ("bootstrap", "ratio", 0.75, 1.3, {"quantile": [0.5]}),
    ("equal-slopes", "rejected", 0.02, 0.09, {"fan": [0]}),
    ("shapes", "ratio", 0, 8, {}),
    ("ties", "ratio", 0, 8, {}),
    ("ties", "gap", 0, 1e-8, {}),
    ("sharing", "release", 0, 0.96, {"data": ["Tecator"]}),
    ("sharing", "release", 0, 0.97, {"data": ["soil carbon"]}),
    ("sharing", "ratio", 0, 1.1, {"measure": ["error of the tails' slopes"]}),
    ("not-linear", "coverage", 0.92, 1, {"truth": ["valley", "saturating", "linear"]}),
    ("not-linear", "rejected", 0.02, 0.09, {"truth": ["linear"]}),
    ("not-linear", "ratio", 0, 1.01, {"truth": ["linear"]}),
    ("not-linear", "coverage", 0.91, 0.98, {"truth": ["half censored"]}),
    ("not-linear", "coverage", 0.91, 0.98, {"truth": ["half censored, small fixed λ"]}),
    ("not-linear", "ratio", 0, 2, {"truth": ["half censored"]}),
    ("forecaster", "loss", 0, 1.66, {"data": ["Nord Pool"]}),
    ("forecaster", "loss", 0, 3.95, {"data": ["France"]}),
    ("forecaster", "loss", 0, 1.41, {"data": ["Germany"]}),
    ("forecaster", "loss", 0, 13.6, {"data": ["Adelaide"]}),
    ("forecaster", "held", 0.77, 0.83, {}),
    ("forecaster", "mean held", 0.85, 1, {"data": ["Nord Pool", "France"]}),
    ("forecaster-rivals", "ratio", 0, 1, {}),
    ("compare", "rejected", 0.02, 0.09, {}),
    ("powell", "ratio", 0, 1.01, {}),
    ("responses", "ratio", 0, 0.7, {}),
    ("responses", "simultaneous", 0.9, 1, {}),
    ("responses", "size", 0.02, 0.09, {}),
    ("responses-hard", "simultaneous or warned", 0.92, 1, {}),
    ("responses-hard", "quantile_interval or warned", 0.9, 1, {}),
    ("responses-hard", "worst loss", 0, 1.2, {}),
    ("responses-release", "release", 0, 1.05, {}),
    ("real-curves", "ratio", 0, 1.005, {}),
    ("spectra", "ratio", 0, 0.92, {"task": ["all ten"]}),
    ("spectra", "ratio", 0, 1.35, {}),
    ("spectra", "held", 0.75, 0.87, {"task": ["all ten"]}),
    ("adaptive", "spectrum loss", 0, 1.05, {"slope": ["sine", "quadratic"]}),
    ("adaptive", "error", 0, 0.5, {"slope": ["two peaks", "peak on a sine"]}),
    ("adaptive", "coverage", 0.9, 1, {}),
    ("heat", "hot days", 0, 9.7, {"penalty": ["adaptive"]}),
    ("heat", "all days", 0, 3.0, {"penalty": ["adaptive"]}),
    ("heat", "risk", 1.1, 2, {"penalty": ["adaptive"]}),
]


def _settings(wanted):
    """In words. Every target of the study of coverage is for the main fits, so those go unnamed."""
    named = {key: among for key, among in wanted.items() if among != MAIN}
    return "; ".join(f"{key}: {' / '.join(map(str, among))}" for key, among in named.items())


def _outcome(name, key, low, high, wanted):
    """The figure's range, the settings that lie outside the bounds, and the verdict."""
    if not is_published(name):
        return ["", "", "not measured"]
    records = [r for r in load(name)[1] if all(r[k] in among for k, among in wanted.items())]
    values = [record[key] for record in records]
    outside = sum(not low <= value <= high for value in values)
    measured = f"{min(values):.3f}–{max(values):.3f}"
    return [measured, f"{outside} of {len(values)}", verdict(not outside)]


def verdicts():
    rows = []
    for name, key, low, high, wanted in TARGETS:
        outcome = _outcome(name, key, low, high, wanted)
        rows.append([name, key, f"{low}–{high}", *outcome, _settings(wanted)])
    return table(["study", "figure", "target", "measured", "outside", "", "only for"], rows)


if __name__ == "__main__":
    print(verdicts())

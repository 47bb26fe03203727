"""The docs' pictures. Error bars are two Monte Carlo standard errors."""

import contextlib
import io
import re
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import fqrc
from benchmarks.common import ROOT, data_folder, load
from benchmarks.report.text import METHODS, distinct, select

FOLDER = ROOT / "docs" / "images"
STYLES = {"uniform": "C7s", "flopt": "C0o", "faopt": "C1^", "two-step": "C2v", "full": "C3*"}
STYLES["one-pass"] = "C4D"


def _save(figure, name):
    figure.savefig(FOLDER / f"{name}.png", dpi=90)
    plt.close(figure)


def _by_size(ax, records, key, logarithm=False):
    for method in distinct(records, "method"):
        size, mean, error = np.array(
            [[r["size"], r[key], r[f"{key}_error"]] for r in select(records, method=method)]
        ).T
        mean, error = (np.log(mean), error / mean) if logarithm else (mean, error)
        ax.errorbar(
            size,
            mean,
            2 * error,
            fmt=f"{STYLES[method]}-",
            markersize=3,
            capsize=2,
            linewidth=1,
            label=METHODS[method],
        )


def simulation(name, quantile, key, label):
    records = select(load("paper-simulation")[1], quantile=quantile)
    figure, axes = plt.subplots(3, 3, figsize=(10, 8), sharex=True, layout="constrained")
    for row, errors in zip(axes, distinct(records, "errors"), strict=True):
        for ax, curves in zip(row, distinct(records, "curves"), strict=True):
            _by_size(ax, select(records, curves=curves, errors=errors), key, key == "efficiency")
            ax.set_title(f"{curves} curves, {errors} errors", fontsize=10)
    axes[0, 0].legend(frameon=False)
    figure.supxlabel("subsample size r")
    figure.supylabel(f"{label}, τ = {quantile}")
    _save(figure, name)


def beijing(name, key, label):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for ax, quantile in zip(axes, (0.5, 0.75), strict=True):
        _by_size(ax, select(load("paper-beijing")[1], quantile=quantile), key, key == "efficiency")
        ax.set(title=f"τ = {quantile}", xlabel="subsample size r", ylabel=label)
        ax.legend(frameon=False)
    _save(figure, name)


def beijing_curves():
    data, t = fqrc.datasets.load_beijing(data_folder() / "beijing"), np.linspace(0, 1, 200)

    def waves(points):
        return np.exp(2j * np.pi * np.outer(points, np.arange(-7, 8)))

    chosen = np.random.default_rng(0).choice(data.X, 100, replace=False)
    smooth = waves(t) @ np.linalg.lstsq(waves(data.grid / 23), chosen.T, rcond=None)[0]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.plot(t, smooth.real, linewidth=0.6)
    left.set(xlabel="time of day", ylabel="CO (mg/m³)", title="100 presmoothed days")
    right.hist(data.y, bins=40)
    right.set(xlabel="the day's peak CO (mg/m³)", ylabel="days", title="The responses")
    _save(figure, "figure-4")


def trade_off():
    records = select(load("timing")[1], group="trade-off")
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharex=True, layout="constrained")
    for ax, curves in zip(axes, distinct(records, "curves"), strict=True):
        for method, style in STYLES.items():
            points = np.array(
                [[r["seconds"], r["error"]] for r in select(records, curves=curves, method=method)]
            )
            ax.loglog(
                *points.T,
                f"{style}-",
                markersize={"full": 13, "one-pass": 8}.get(method, 5),
                label=METHODS[method],
            )
        ax.set(title=f"10⁶ {curves} curves", xlabel="seconds", ylabel="error of the slope")
        ax.set_xticks([0.03, 0.1, 0.3, 1], ["0.03", "0.1", "0.3", "1"])
        ax.xaxis.set_minor_formatter("")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_locator(plt.LogLocator(subs=(2, 5)))
        ax.yaxis.set_minor_formatter("{x:g}")
    axes[0].legend(frameon=False, loc="upper right")
    _save(figure, "trade-off")


def tutorial():
    """Run the tutorial's own code, so that its pictures are what a reader gets."""
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    scope = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for code, name in re.findall(
            r"```python\n(.*?)```\s*(?:!\[.*?\]\(images/(\S+?)\.png\))?", text, re.S
        ):
            exec(code, scope)
            if name:
                _save(plt.gcf(), name)


def sizes():
    records = load("sizes")[1]
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    titles = {
        "solve": "fqrc.solve, on the peers' design",
        "seconds": "the estimator, with intervals",
    }
    for ax, (key, title) in zip(axes, titles.items(), strict=True):
        styles = ("ko-", "C0s--", "C1^-.")
        for count, style in zip(distinct(records, "quantiles"), styles, strict=True):
            own = select(records, quantiles=count)
            points = np.array([[r["n"], r["reference"] / r[key]] for r in own])
            ax.loglog(*points.T, style, label=f"{count} quantile{'s' * (count > 1)}")
        ax.axhline(1, color="0.5", linewidth=0.8)
        ax.set(xlabel="curves", title=title)
        ax.yaxis.set_major_locator(plt.LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    axes[0].set_ylabel("times faster than the\nfastest exact peer")
    axes[1].legend(frameon=False, loc="lower right")
    _save(figure, "sizes")


def draw_all():
    FOLDER.mkdir(exist_ok=True)
    sizes()
    tutorial()
    trade_off()
    simulation("figure-1", 0.5, "imse", "IMSE")
    simulation("figure-2", 0.75, "imse", "IMSE")
    simulation("figure-3", 0.75, "efficiency", "log prediction efficiency")
    beijing_curves()
    beijing("figure-5", "imse", "eIMSE")
    beijing("figure-6", "efficiency", "log relative efficiency")

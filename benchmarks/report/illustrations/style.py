"""The look that the illustrations share, and how they are saved."""

import io

import matplotlib.pyplot as plt
from PIL import Image

from benchmarks.common import ROOT

FOLDER = ROOT / "docs" / "images"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
GREY = "0.7"
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "truth"}
STYLE = {
    "font.size": 10.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "figure.constrained_layout.use": True,
}
# In inches. At this resolution two panels fill the width of a page.
ONE_PANEL = (6.4, 3.5)
SEVERAL_PANELS = (8.4, 3.3)
DOTS_PER_INCH = 115
# A palette of this size shows no steps, and makes a file a third as large.
N_COLOURS = 256


def panel():
    return plt.subplots(figsize=ONE_PANEL)


def panels(count, **options):
    return plt.subplots(1, count, figsize=SEVERAL_PANELS, **options)


def legend_below(figure, ax):
    """One legend for the whole figure, from the lines of these axes."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def band(ax, positions, ends, colour=BLUE, label="95% band"):
    ax.fill_between(positions, *ends, color=colour, alpha=0.2, linewidth=0, label=label)


def save(figure, name):
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DOTS_PER_INCH)
    plt.close(figure)
    image = Image.open(drawn).convert("RGB")
    image = image.quantize(N_COLOURS, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(FOLDER / f"{name}.png", optimize=True)

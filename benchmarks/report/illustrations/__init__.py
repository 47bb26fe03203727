"""The pictures of the method pages, each drawn from fits of small simulated data.

`python -m benchmarks.report.illustrations` draws them all. Add topics' names to draw only those.
"""

from importlib import import_module

import matplotlib.pyplot as plt

from benchmarks.report.illustrations.style import STYLE

# Each is a module here, whose `draw` saves that topic's pictures.
TOPICS = (
    "model",
    "smoothing",
    "densities",
    "intervals",
    "solvers",
    "subsamples",
    "terms",
    "spectra",
    "bounds",
    "responses",
    "forecasts",
)


def draw_all(topics=TOPICS):
    with plt.rc_context(STYLE):
        for topic in topics:
            import_module(f"{__name__}.{topic}").draw()

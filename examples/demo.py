"""Fit simulated curves by every method, print times and errors, and plot the slopes."""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np

from fqrc import FunctionalQuantileRegressor, datasets, show_config

n = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
data = datasets.make_curves(
    n, curves="t3", quantile=0.75, slope=lambda t: 1 + np.sin(3 * np.pi * t), random_state=0
)
truth = data.slope(data.grid)
show_config()
print(f"\n{n:,} curves, quantile 0.75, subsamples of 2,000\n")
print(f"{'method':10}{'seconds':>9}{'slope error':>13}{'duality gap':>13}")

methods = ("uniform", "flopt", "faopt", "two-step", "one-pass", "full")
figure, axes = plt.subplots(2, 3, figsize=(10, 5.5), sharex=True, sharey=True, layout="constrained")
for method, ax in zip(methods, axes.flat, strict=True):
    model = FunctionalQuantileRegressor(0.75, method=method, subsample_size=2000, random_state=0)
    began = time.perf_counter()
    model.fit(data.X, data.y)
    seconds = time.perf_counter() - began
    error = np.sqrt(np.mean((model.slope_(data.grid) - truth) ** 2))
    print(f"{method:10}{seconds:9.3f}{error:13.4f}{model.duality_gap_:13.1e}")
    ax.plot(data.grid, truth, "k--", linewidth=1, label="true slope")
    model.plot_slope(ax).set_title(method)
    ax.label_outer()
    ax.get_legend().remove()

figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
figure.savefig("demo.png", dpi=100)
print("\nThe slopes are in demo.png.")

"""Beijing, fitted on the first three years and judged on the last."""

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

import fqrc
from benchmarks.common import data_folder, parser, save


def study():
    data = fqrc.datasets.load_beijing(data_folder() / "beijing")
    past = data.dates < np.datetime64("2016-03-01")
    for quantile in (0.1, 0.5, 0.9):
        ours = {"grid": data.grid, "random_state": 0}
        models = {
            "fqrc, all rows": fqrc.FunctionalQuantileRegressor(quantile, method="full", **ours),
            "fqrc, FLopt, r = 2,000": fqrc.FunctionalQuantileRegressor(
                quantile, subsample_size=2000, **ours
            ),
            "scikit-learn, 24 columns": QuantileRegressor(
                quantile=quantile, alpha=0, solver="highs-ipm"
            ),
        }
        for name, model in models.items():
            predicted = model.fit(data.X[past], data.y[past]).predict(data.X[~past])
            yield {
                "quantile": quantile,
                "model": name,
                "below": np.mean(data.y[~past] < predicted),
                "loss": mean_pinball_loss(data.y[~past], predicted, alpha=quantile),
                "rows": [past.sum(), (~past).sum()],
            }


if __name__ == "__main__":
    save("held-out", publish=parser(__doc__).parse_args().publish, rows=list(study()))

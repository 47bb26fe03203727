import numpy as np
from pyqreg import QuantReg


def methods(n):
    return ["ipm"] * (n <= 10**5) + ["preproc-ipm"] * (n > 10**3)


def fit(design, y, quantile, method, threads):
    model = QuantReg(y, design)
    if method == "ipm":
        return model.fit_ipm(quantile), None
    return model.fit_preproc_ipm(quantile, np.random.default_rng(0)), None

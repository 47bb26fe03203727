from sklearn.linear_model import QuantileRegressor


def methods(n):
    return ["highs-ds", "highs-ipm"] * (n <= 10**3)


def fit(design, y, quantile, method, threads):
    model = QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False, solver=method)
    return model.fit(design, y).coef_, None

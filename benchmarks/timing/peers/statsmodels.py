from statsmodels.regression.quantile_regression import QuantReg


def methods(n):
    return ["irls"] * (n <= 10**5)


def fit(design, y, quantile, method, threads):
    return QuantReg(y, design).fit(quantile, vcov="iid").params, None

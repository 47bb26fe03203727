from benchmarks.timing.peers import r

r.require("quantreg")


def methods(n):
    return ["br"] * (n <= 10**3) + ["fn"] * (n <= 10**5) + ["pfn"] * (n > 10**3)


def fit(design, y, quantile, method, threads):
    expression = f'rq.fit(X, y, tau, method = "{method}")$coefficients'
    return r.call("quantreg", expression, design, y, quantile, threads)

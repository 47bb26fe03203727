from pinball.linear.solvers import get_solver


def methods(n):
    return ["br"] * (n <= 10**3) + ["fn"] * (n <= 10**5) + ["pfn"] * (n > 10**3)


def fit(design, y, quantile, method, threads):
    return get_solver(method).solve(design, y, quantile).coefficients, None

"""What is kept of each point's fits, in arrays that all the points share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign
from fqrc._fitting.fit import Route
from fqrc._fitting.results import Results
from fqrc._fitting.settings import Settings
from fqrc._model.model import EXACT, INTERCEPT_DIGITS, ROWS_FOR_DF, QuantileFit
from fqrc._model.profile import FIGURES, tests_of
from fqrc._profiles.along import Fits
from fqrc._profiles.draws import MultiplierBootstrap, prior_normals, score_draws
from fqrc._rows.source import Progress
from fqrc._solvers.problem import Optimum
from fqrc._statistics.chosen import bayesian_draws
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.inference import (
    Inference,
    Inferred,
    confined_terms,
    widening_of,
    without_intervals,
)
from fqrc._statistics.significance import Tester
from fqrc._statistics.smoother import Smoother
from fqrc._types import Array

# Any fit passes through a row for each coefficient. With more than so many for each, and this share
# of the rows besides, the responses are tied on it, and its standard errors mean nothing.
TIED_PER_RANK = 2
TIED_SHARE = 0.01


class Separate:
    """The points' separate fits. Every array has axes for the points and the quantiles first.

    ``noise``, ``errors`` and ``variances`` are as in ``Fits``; ``levels`` are the working model's.
    ``loose`` marks the terms that the solver left undetermined. Each test has coefficients at its
    own smoothness, followed by their noise, in ``tested``; they are 0 where it cannot be made.
    """

    def __init__(
        self, design: PointDesign, shape: tuple[int, int], n_buckets: int, intervals: bool
    ) -> None:
        size = design.size
        self.coefs, self.variances = np.zeros((*shape, size)), np.zeros(shape)
        self.levels = np.zeros(shape)
        self.normals = prior_normals(design, n_buckets) if intervals else {}
        self.errors = np.zeros((*shape, size, n_buckets + 1))
        # With no bias, the errors are the noise.
        self.noise = np.zeros((*shape, size, n_buckets)) if self.normals else self.errors[..., :-1]
        self._intervals = intervals
        self.smoothing = np.full((*shape, len(design.parts)), np.nan)
        self.figures = {name: np.full(shape, np.nan) for name in FIGURES}
        self.loose = np.zeros((*shape, len(design.terms)), dtype=bool)
        self.tests = tests_of(design) if intervals else []
        spans = (design.coefficients_of(test.parts) for test in self.tests)
        self.tested = [np.zeros((*shape, s.stop - s.start, 1 + n_buckets)) for s in spans]
        self._undetermined: dict[tuple[int, int], Array] = {}
        self._dependence: dict[tuple[int, int], Dependence] = {}

    def keep(self, point: int, number: int, fit: QuantileFit) -> None:
        found, at = fit.inference, (point, number)
        self.coefs[at], self.smoothing[at] = fit.coef, fit.smoothing
        lag = found.dependence and found.dependence.max_lag
        figures = vars(fit) | vars(found) | {"error_df": found.error_df, "max_lag": lag}
        for name, values in self.figures.items():
            values[at] = figures[name]
        for tested in self.tested if fit.interval_obstacle() else ():
            tested[at] = 0
        if found.rank and fit.undetermined.size:
            self._undetermined[at] = fit.undetermined
        if found.dependence:
            self._dependence[at] = found.dependence

    def keep_constant(
        self, design: Design, settings: Settings, value: float, n_rows: int, undetermined: Array
    ) -> None:
        """The intercept alone fits it, at any λ."""
        for number, quantile in enumerate(settings.quantiles):
            fit = QuantileFit(
                quantile=quantile,
                coef=value * design.operator.bias,
                smoothing=np.nan_to_num(design.smoothing(number), nan=1.0),
                objective=0.0,
                duality_gap=0.0,
                n_iter=0,
                undetermined=undetermined,
                inference=replace(Inference.bare(design, n_rows, rank=1), df=1.0),
                traces={},
                tolerance=EXACT,
                resolution=INTERCEPT_DIGITS * abs(value),
            )
            self.keep(design.point, number, fit)

    def thin(self, number: int) -> Array:
        """The points whose noise is ill known for lack of rows, though others have many more."""
        n_rows, df = (self.figures[name][:, number] for name in ("n_rows", "df"))
        most = n_rows[self.variances[:, number] > 0].max(initial=0)
        return n_rows < np.minimum(ROWS_FOR_DF[0] * df + ROWS_FOR_DF[1], most / 2)

    def forget_errors(self, point: int) -> None:
        """The point gets no intervals, and takes no part in smoothing or in tests."""
        self.variances[point] = 0
        for tested in self.tested:
            tested[point] = 0
        for number in range(self.coefs.shape[1]):
            self._undetermined[point, number] = np.eye(self.coefs.shape[2])

    def of_quantile(self, number: int, quantile: float, left_out: Array) -> Fits:
        """Points whose responses are tied on the fit are left out of the smoothing too."""
        figures = {name: values[:, number] for name, values in self.figures.items()}
        tied = figures["n_zero"] > TIED_PER_RANK * figures["rank"] + TIED_SHARE * figures["n_rows"]
        return Fits(
            quantile=quantile,
            coefs=self.coefs[:, number],
            noise=self.noise[:, number],
            errors=self.errors[:, number] if self._intervals else None,
            variances=self.variances[:, number] * ~(left_out | tied),
            undetermined=self.loose[:, number],
            dfs=figures["df"],
            n_rows=figures["n_rows"],
        )

    @property
    def undetermined(self) -> Array:
        """Each fit's directions, followed by columns of zeros."""
        most = max((free.shape[1] for free in self._undetermined.values()), default=0)
        stacked = np.zeros((*self.coefs.shape, most))
        for at, free in self._undetermined.items():
            stacked[at][:, : free.shape[1]] = free
        return stacked

    @property
    def dependence(self) -> Dependence | None:
        return self._dependence[min(self._dependence)] if self._dependence else None


class PointResults(Results):
    """One point's. ``columns`` are its own among the bootstrap's."""

    def __init__(
        self,
        design: Design,
        settings: Settings,
        route: Route,
        *,
        separate: Separate,
        bootstrap: MultiplierBootstrap,
        columns: Array | slice,
    ) -> None:
        super().__init__(design, settings, route.method, route.n_fitted, Progress())
        self._separate, self._bootstrap, self._columns = separate, bootstrap, columns

    def _keep_for_tests(self, at: tuple[int, list[int]], smoother: Smoother, draws: Array) -> None:
        design, separate = self.design, self._separate
        tester = Tester(smoother.model, smoother.smoothing, smoother.quadratic)
        confined = confined_terms(smoother)
        for test, tested in zip(separate.tests, separate.tested, strict=True):
            loose = (
                separate.loose[at[0], at[1][0], test.term] and not design.terms[test.term].penalised
            )
            if not (loose or confined[test.term]):
                tested[at] = tester.with_draws(test.parts, draws)

    def _infer(
        self, numbers: Sequence[int], optima: list[Optimum], smoother_of: Callable[[], Smoother]
    ) -> list[Inferred]:
        smoother, separate, design = smoother_of(), self._separate, self.design
        model, influence, at = smoother.model, smoother.influence(), (design.point, list(numbers))
        of_rows = self._bootstrap.scores(design.point, self._columns, model)
        draws = score_draws(model, of_rows, [self.choices[k].scores for k in numbers])
        separate.noise[at] = influence @ (draws @ smoother.frame.loadings).mT
        levels = separate.levels[at] = model.levels
        separate.variances[at] = np.divide(
            model.dispersions, levels, out=0 * levels, where=levels > 0
        )
        free = optima[0].undetermined
        separate.loose[at] = [free[coefficients].any() for coefficients in design.slices]
        if separate.normals:
            bias = sum(bayesian_draws(smoother, *x) for x in separate.normals.items())
            separate.errors[design.point, list(numbers), :, :-1] = separate.noise[at] + bias
        if separate.tests:
            self._keep_for_tests(at, smoother, draws)
        bare = Inference.bare(design, len(model.setting.sample.response), model.setting.white.rank)
        unknown = without_intervals(smoother, free) if self._intervals else [free] * len(optima)
        each = zip(smoother.dfs.tolist(), widening_of(smoother), model.dependent, strict=True)
        return [
            Inferred(
                replace(
                    bare,
                    df=df,
                    n_zero=int(model.n_zero[k]),
                    widening=widening,
                    dependence=variance and variance.described,
                ),
                unknown[k],
            )
            for k, (df, widening, variance) in enumerate(each)
        ]

    def conclude(self, rule: str) -> None:
        self.warn(rule)
        for number, fit in enumerate(self.fits):
            self._separate.keep(self.design.point, number, fit)

"""What a model of a response curve keeps of its points' separate fits: draws of their errors."""

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.results import Results
from fqrc._fitting.routes.route import Route
from fqrc._fitting.settings import Settings
from fqrc._model.fits import ROWS_FOR_DF
from fqrc._model.point import INTERCEPT_DIGITS
from fqrc._model.profile import tests_of
from fqrc._profiles.along import QuantileFits
from fqrc._profiles.draws import MultiplierBootstrap, prior_normals, score_draws
from fqrc._progress import Progress
from fqrc._statistics.adaptation_error import change_of_influence
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.inference import confined_terms
from fqrc._statistics.significance import Tester
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing_error import bayesian_draws
from fqrc._types import Array


class CurveResults(Results):
    """Every array has a first axis for the points, and a second for the anchors' slots.

    ``noise``, ``errors`` and ``variances`` are as in ``QuantileFits``; ``levels`` are the working
    model's. ``loose`` marks the terms that the solver left undetermined. Each test has
    ``tested_coefs`` at its own smoothness, which are by quantile, and their ``tested_noise``. That
    is 0 where the test cannot be made.
    """

    def __init__(
        self, design: Design, settings: Settings, n_points: int, bootstrap: MultiplierBootstrap
    ) -> None:
        super().__init__(design, settings, n_points, Progress())
        shape = (n_points, len(self.arrays.anchors))
        n_buckets = bootstrap.n_buckets
        self._bootstrap = bootstrap
        self._normals = prior_normals(design, n_buckets) if settings.intervals else {}
        self.errors = np.zeros((*shape, design.size, n_buckets + 1))
        # With no bias, the errors are the noise.
        self.noise = self.errors[..., :-1]
        has_scales = any(part.even is not None for part in design.parts)
        self._is_biased = settings.intervals and (has_scales or bool(self._normals))
        if self._is_biased:
            self.noise = np.zeros_like(self.noise)
        self.variances = np.zeros(shape)
        self.levels = np.zeros(shape)
        self.loose = np.zeros((*shape, len(design.terms)), dtype=bool)
        self.tests = tests_of(design) if settings.intervals else []
        self.tested_coefs = []
        self.tested_noise = []
        for test in self.tests:
            coefficients = design.coefficients_of(test.parts)
            size = coefficients.stop - coefficients.start
            self.tested_coefs.append(np.zeros((n_points, len(settings.quantiles), size)))
            self.tested_noise.append(np.zeros((*shape, size, n_buckets)))

    @property
    def needs_variances(self) -> bool:
        """Smoothing along s weighs the points by them."""
        return True

    def keep_errors(
        self, route: Route, fits: Array, smoother: Smoother, served: ServedFits
    ) -> None:
        batch = route.batch
        model = smoother.model
        anchors = fits[: len(model.quantiles)]
        at = (batch.points[anchors], self.arrays.slots[batch.numbers[anchors]])
        of_rows = self._bootstrap.scores(batch.points[anchors], model)
        draws = score_draws(model, of_rows, [batch.scores[fit] for fit in anchors])
        scores = (draws @ smoother.frame.loadings).mT
        noise = smoother.influence() @ scores
        self.noise[at] = noise
        if self._is_biased:
            bias = sum(bayesian_draws(smoother, *each) for each in self._normals.items())
            change = change_of_influence(smoother)
            if change is not None:
                # From the next bucket's draw, so that its variance adds to the noise's.
                bias = bias + change @ np.roll(scores, 1, axis=-1)
            self.errors[at[0], at[1], :, :-1] = noise + bias

        levels = model.levels
        self.levels[at] = levels
        self.variances[at] = np.divide(model.dispersions, levels, out=0 * levels, where=levels > 0)
        free = batch.optimum(fits[0]).undetermined
        loose = np.array([free[coefficients].any() for coefficients in self.design.slices])
        self.loose[at] = loose
        if not self.tests:
            return

        tester = Tester(model, smoother, served)
        confined = confined_terms(smoother)
        for k, test in enumerate(self.tests):
            unknown = loose[test.term] and not self.design.terms[test.term].penalised
            if not (unknown or confined[test.term]):
                coefs, self.tested_noise[k][at] = tester.with_draws(test.parts, draws)
                self.tested_coefs[k][batch.points[fits], batch.numbers[fits]] = coefs

    def keep_constant(self, point: int, value: float, n_rows: int, undetermined: Array) -> None:
        """The intercept alone fits it, at any λ."""
        arrays = self.arrays
        numbers = np.arange(len(arrays.quantiles))
        given = self.design.smoothing(np.full(len(numbers), point), numbers)
        arrays.coefs[point] = value * self.design.operator.bias
        arrays.smoothing[point] = np.nan_to_num(given, nan=1.0)
        arrays.resolution[point] = INTERCEPT_DIGITS * abs(value)
        arrays.n_rows[point] = n_rows
        arrays.rank[point] = 1
        arrays.df[point] = 1
        for number in numbers.tolist():
            self.undetermined[point, number] = undetermined

    def forget_errors(self, point: int) -> None:
        """The point gets no intervals, and takes no part in smoothing or in tests."""
        self.variances[point] = 0
        for noise in self.tested_noise:
            noise[point] = 0
        for number in range(len(self.arrays.quantiles)):
            self.undetermined[point, number] = np.eye(self.design.size)

    def thin(self, number: int) -> Array:
        """The points whose noise is ill known for lack of rows, though others have many more."""
        n_rows = self.arrays.n_rows[:, number]
        per_df, spare = ROWS_FOR_DF
        most = n_rows[self.variances[:, self.arrays.slots[number]] > 0].max(initial=0)
        return n_rows < np.minimum(per_df * self.arrays.df[:, number] + spare, most / 2)

    def of_anchor(self, number: int, left_out: Array) -> QuantileFits:
        arrays = self.arrays
        slot = arrays.slots[number]
        return QuantileFits(
            quantile=arrays.quantiles[number],
            coefs=arrays.coefs[:, number],
            noise=self.noise[:, slot],
            errors=self.errors[:, slot] if self.settings.intervals else None,
            variances=self.variances[:, slot] * ~left_out,
            undetermined=self.loose[:, slot],
            dfs=arrays.df[:, number],
            n_rows=arrays.n_rows[:, number],
        )

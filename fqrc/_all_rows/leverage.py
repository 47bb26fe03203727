"""How far each row's fitted value moves when the coefficients do."""

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import MAX_LEVERAGE, Matrix
from fqrc._kernels.threads import fit_threads
from fqrc._sampling.probabilities import metric_of
from fqrc._sampling.sample import Sample
from fqrc._solvers.gram import SERIAL_PRODUCTS, leverage_of
from fqrc._types import Array

# A direction that the pilot never saw is scaled as if it were this many deviations out.
UNSEEN = 1e3
# If no pilot row is this many times the mean, 1 serves for all rows, and shortens every pass.
ALIKE = 2.5
# A row is hidden if its leverage is this many times what its columns show singly, as are those of
# a rare reference level.
HIDDEN = 2.0
# Up to so many directions are added for hidden rows, as each lengthens every pass.
MAX_HIDDEN = 4


class Leverage:
    """How unusual a row is: the root of its leverage, in units of the mean.

    It is the length of the row once ``metric`` has standardised it. By default each column is
    standardised alone, which costs a pass little; if that is ``too_coarse``, jointly.
    Only the joint length bounds how far a row's fitted value can move, as a reserve needs.
    """

    metric: Operator | None

    def __init__(self, pilot: Sample) -> None:
        design = pilot.design
        shares = pilot.weights / pilot.weights.sum()
        constant = np.ptp(design, axis=0) == 0
        filled = shares @ (design != 0)
        centre = np.where(constant, design[0], shares @ design * (filled > 0.5))
        has_intercept = design[0, constant].any()
        centre *= has_intercept
        # Heavy tails spoil a mean square, but a column that is mostly zero needs one.
        spread = shares @ np.abs(design - centre) / np.sqrt(np.maximum(filled, 1e-300))
        if_unseen = UNSEEN / np.maximum(np.abs(centre), 1)
        scale = np.divide(1, spread, out=if_unseen, where=spread > 0)
        self._pilot = pilot
        self.joint = False
        self.too_coarse = False
        self._standardise(np.diag(scale), -centre * scale)
        if (filled < 0.5).any():
            self._add_hidden()
        unseen = np.sum(constant) > has_intercept
        if not unseen and self(design).max() < ALIKE:
            self.metric = None

    def _add_hidden(self) -> None:
        design = self._pilot.design
        gram = self._pilot.gram
        transform = gram.white.transform
        joint = leverage_of(gram.white.lengths)
        for _ in range(MAX_HIDDEN):
            ratios = joint / self(design)
            row = int(np.argmax(ratios))
            if ratios[row] < HIDDEN * np.median(ratios) or self.metric is None:
                return
            whitened = design[row] @ transform
            length = joint[row] / np.median(ratios)
            direction = transform @ whitened * (length / (whitened @ whitened or 1))
            matrix = self.metric.matrix
            bias = self.metric.bias
            self.metric = Operator(np.column_stack([matrix, direction]), np.append(bias, 0))

    def settle(self) -> None:
        """Called between passes, so that it does not matter which search asked first."""
        if self.too_coarse and not self.joint:
            frame = self._pilot.gram.whitening
            matrix = metric_of(np.hstack([frame.transform, UNSEEN * frame.undetermined])).matrix
            self._standardise(matrix, np.zeros(matrix.shape[1]))
            self.joint = True

    def _standardise(self, matrix: Array, bias: Array) -> None:
        # A last output of constant 1 keeps the leverage of an average row above zero.
        matrix = np.pad(matrix, ((0, 0), (0, 1)))
        bias = np.append(bias, 1.0)
        self.metric = Operator(matrix, bias)
        mean = np.average(self(self._pilot.design), weights=self._pilot.weights)
        self.metric = Operator(matrix / mean, bias / mean)

    def __call__(self, design: Array) -> Array:
        if self.metric is None:
            return np.ones(len(design))
        threads = 1
        if len(design) * self.metric.matrix.size > SERIAL_PRODUCTS:
            threads = fit_threads()
        rows = Matrix([design], len(design))
        norms = rows.scan(project=self.metric, norms=True, threads=threads)[1]
        return np.minimum(norms, MAX_LEVERAGE)

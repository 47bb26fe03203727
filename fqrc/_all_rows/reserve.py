"""The reserve: rows held from one pass, which answer the later ones without reading the data.

When θ moves by Δ, a row's fitted value moves by at most ‖z‖·‖Δ‖, the two lengths being in dual
norms. So a row whose residual at the centre exceeds ‖z‖·radius keeps its side for every θ within
that radius. Those rows are *far*, and there their loss is exactly linear in θ. The reserve holds
that linear function, and all the other rows.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.sweep import Answer, Kept, Near, Probe
from fqrc._solvers.problem import check_loss, slopes
from fqrc._types import Array

# Only this share of the radius is trusted, as lengths in a nearly collinear design have few digits.
TRUSTED = 0.99


class Reserve:
    """``rounding`` is the error of one residual. The ``leverage`` is joint, so it stays fixed."""

    def __init__(self, probe: Probe, near: Near, leverage: Leverage, rounding: float) -> None:
        self._centre = probe.centre
        self._radius = probe.radius
        self._leverage = leverage
        self._least_residual = probe.dither + rounding
        self._pieces = near.pieces
        self._far_gradient = near.gradient.copy()
        self._near_loss = 0.0
        for rows in self._pieces:
            pulls = rows.weights * (probe.quantile - rows.below)
            self._far_gradient -= pulls @ rows.design
            self._near_loss += pulls @ (rows.response - rows.design @ self._centre)
        self._far_loss = near.loss - self._near_loss

    def covers(self, coef: Array) -> bool:
        """Whether every far row is proved to keep its side at this θ, with or without dither."""
        metric = self._leverage.metric
        assert metric is not None
        # The metric is a triangular matrix, and a constant that is the least leverage of any row.
        root = metric.matrix[:, :-1]
        if not root.diagonal().all():
            return False
        moved = np.linalg.norm(solve_triangular(root, coef - self._centre, lower=True))
        return bool(moved + self._least_residual / metric.bias[-1] < TRUSTED * self._radius)

    def answer(self, probe: Probe) -> Answer | None:
        """What a pass would answer, or None if only a pass can tell."""
        if probe.rate > 0 or probe.band == np.inf or probe.scale is not None:
            # A sample needs far rows too, as do a fit of every row and the levels' own bands.
            return None
        if self._near_loss > self._far_loss:
            # The far rows' loss is a difference, which has then lost digits.
            return None
        if not self.covers(probe.centre):
            return None
        if probe.candidate is None:
            return self._keep_band(probe)
        if not self.covers(probe.candidate):
            return None
        return self._check_sides(probe, probe.candidate)

    def _loss_of_far_rows(self, coef: Array) -> float:
        return float(self._far_loss - self._far_gradient @ (coef - self._centre))

    def _keep_band(self, probe: Probe) -> Answer:
        """All rows' gradient and loss at the probe's centre, and the held rows in its band."""
        gradient = self._far_gradient.copy()
        loss = self._loss_of_far_rows(probe.centre)
        in_band = []
        for rows in self._pieces:
            residuals = rows.dithered(probe.dither) - rows.design @ probe.centre
            pulls = rows.weights * slopes(residuals, probe.quantile)
            gradient += pulls @ rows.design
            loss += pulls @ residuals
            in_tail = residuals * (probe.quantile - 0.5) > 0
            bands = np.where(in_tail, max(probe.band, probe.tail_band), probe.band)
            inside = np.abs(residuals) < bands * self._leverage(rows.design)
            in_band.append(replace(rows, below=residuals < 0).take(inside))
        return Answer(gradient, loss, 0.0, Kept.join(in_band), too_many=False)

    def _check_sides(self, probe: Probe, candidate: Array) -> Answer:
        """All rows' loss at the candidate, and the rows that crossed on the way from the centre."""
        loss = self._loss_of_far_rows(candidate)
        regret = 0.0
        crossed = []
        for rows in self._pieces:
            below = rows.dithered(probe.dither) - rows.design @ probe.centre < 0
            residuals = rows.response - rows.design @ candidate
            loss += rows.weights @ check_loss(residuals, probe.quantile)
            crossings = np.where(below, residuals, -residuals)
            regret += rows.weights @ np.maximum(crossings, 0)
            crossed.append(replace(rows, below=below).take(crossings > probe.band))
        # A check sums no gradient.
        return Answer(np.zeros(len(candidate)), loss, regret, Kept.join(crossed), too_many=False)

"""Smooth one quantile's separate fits along s, as far as an estimate of the risk says.

Each term's coefficients θ(s) minimise  ∫ (θ − θ̂)² / v ds + λ ∫ θ″² ds,  where v is the noise of θ̂
at s over its typical value. The risk is that of the fitted values: their squared change, plus twice
their covariance with the separate ones. It is taken over all terms at once, since one's errors may
offset another's. The intercept is smoothed as the fit of the mean row, so that no covariate's
origin matters.
"""

from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._model.profile import Grid
from fqrc._types import Array

# λ runs from leaving this share of the roughest mode to leaving that share of the smoothest, in so
# many steps. The risk is too flat for a finer grid to matter.
ROUGHEST, SMOOTHEST, CANDIDATES = 0.9, 0.02, 40
# The estimate of the risk is noisy, and left alone it now and then takes noise for wiggles. So the
# covariance counts this many times more, as is usual for cross-validation.
CAUTION = 1.4
# The errors are those of a λ this many times smaller, which allows for its having been chosen.
ROUGHER = 2
# The terms' λ are moved in turn, at most so many times each.
MAX_SWEEPS = 4
# No point's noise counts as more than this many times the typical one.
NOISE_RANGE = 1e3
# A point with under this share of the typical noise has none, as when nearly all of y is tied.
NOISELESS = 1e-8
# If a periodic grid has both ends, they lie this share of a step apart.
JOINED = 0.01


class Modes(NamedTuple):
    """Over some ``points``, θ = ``back`` c and c = ``forth`` θ, and ∫θ″² = Σ ``roughness`` c²."""

    points: Array
    forth: Array
    back: Array
    roughness: Array

    @classmethod
    def of(cls, grid: Grid, variances: Array) -> "Modes":
        """Points whose variance is 0 are left out."""
        order = np.argsort(grid.values)
        points = order[variances[order] > 0]
        if (count := len(points)) < 3:
            return cls(points[:0], np.eye(0), np.eye(0), np.zeros(0))
        step = np.ptp(grid.values) / (len(order) - 1)
        s, unit = (grid.values[points] - grid.values.min()) / step, np.eye(count)
        if grid.period:
            wrap = max(s[0] + grid.period / step - s[-1], JOINED)
            s, unit = np.r_[s[0] - wrap, s, s[-1] + wrap], unit[[-1, *range(count), 0]]
        gaps = np.diff(s)[:, None]
        bends = np.diff(np.diff(unit, axis=0) / gaps, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
        spreads = np.sqrt(variances[points])
        _, singular, axes = np.linalg.svd(bends * spreads)
        roughness = np.pad(singular[: count - (1 if grid.period else 2)] ** 2, (0, 2))[:count]
        return cls(points, axes / spreads, (axes * spreads).T, roughness / step**4)

    def kept(self, smoothing: Array | float) -> Array:
        """The share of each mode that is left, with a last axis for them."""
        return 1 / (1 + np.multiply.outer(smoothing, self.roughness))

    def candidates(self) -> Array:
        if not len(rough := self.roughness[self.roughness > 0]):
            return np.zeros(CANDIDATES)
        ends = (1 / ROUGHEST - 1) / rough.max(), (1 / SMOOTHEST - 1) / rough.min()
        return np.append(0, np.geomspace(*ends, CANDIDATES - 1))

    def of_values(self, values: Array) -> Array:
        """The modes of an array with a first axis for all the points."""
        return np.tensordot(self.forth, values[self.points], 1)

    def scaled(self, values: Array, shares: Array) -> Array:
        """Those values, with these shares of their modes."""
        scaled = values.copy()
        if (shares < 1).any():
            scaled[self.points] = np.tensordot(
                (self.back * shares) @ self.forth, values[self.points], 1
            )
        return scaled


def relative(variances: Array) -> Array:
    """Over their typical value; 0 where there is no noise."""
    if not (noisy := variances > 0).any():
        return np.zeros_like(variances)
    ratios = variances / np.median(variances[noisy])
    return np.where(ratios > NOISELESS, np.minimum(ratios, NOISE_RANGE), 0.0)


class Geometry(NamedTuple):
    """For each point: the mean row, and the Gram matrix of the rows once they are centred.

    With no intercept nothing is centred, and the ``means`` serve only for the fit of that row.
    """

    means: Array
    grams: Array
    centred: bool

    @classmethod
    def of_rows(cls, design: Array, shares: Array, centred: bool) -> "Geometry":
        means = shares @ design
        rows = (design - centred * np.append(means[:-1], 0)) * np.sqrt(shares)[:, None]
        return cls(means[None], (rows.T @ rows)[None], centred)

    def shift(self, values: Array, sign: int) -> None:
        """In place, from the intercept to the fit of the mean row; or back, with a sign of −1."""
        if self.centred:
            others = values[:, :-1].reshape(len(values), values.shape[1] - 1, -1)
            values[:, -1] += sign * (self.means[:, None, :-1] @ others).reshape(values[:, -1].shape)


class _Run:
    """One term's coefficients, and their part of the risk at each candidate λ."""

    def __init__(self, coefficients: slice, modes: Modes, given: float, coefs: Array) -> None:
        self.coefficients, self.modes = coefficients, modes
        self.values = modes.candidates() if np.isnan(given) else np.full(CANDIDATES, given)
        self.kept = modes.kept(self.values)
        # The change of the coefficients at each candidate.
        self.changes = np.zeros((CANDIDATES, *coefs[:, coefficients].shape))
        lost = (self.kept - 1)[..., None] * modes.of_values(coefs[:, coefficients])
        self.changes[:, modes.points] = modes.back @ lost

    def covariances(self, noise: Array, pulled: Array) -> Array:
        """With the separate fits. ``pulled`` is the noise times the weighted Gram matrices."""
        points, coefficients = self.modes.points, self.coefficients
        left, right = (
            part[points, coefficients].reshape(len(points), -1 if len(points) else 0)
            for part in (noise, pulled)
        )
        return self.kept @ np.einsum(
            "ks,sk->k", self.modes.forth @ (left @ right.T), self.modes.back
        )


def _least_risk(runs: list[_Run], noise: Array, grams: Array) -> list[int]:
    """Each run's candidate. The search starts from the best that they can all take together."""
    pulled = grams @ noise
    optimism = [2 * CAUTION * run.covariances(noise, pulled) for run in runs]
    changes = np.concatenate([run.changes for run in runs], axis=2).transpose(1, 2, 0)
    together = np.einsum("sjc,sjc->c", changes, grams @ changes) + np.sum(optimism, axis=0)
    chosen = [int(together.argmin())] * len(runs)
    change, alone = changes[..., chosen[0]].copy(), []
    for run, more in zip(runs, optimism, strict=True):
        of_run = changes[:, run.coefficients]
        block = grams[:, run.coefficients, run.coefficients]
        alone.append(np.einsum("sjc,sjc->c", of_run, block @ of_run) + more)
    for _ in range(MAX_SWEEPS):
        before = chosen.copy()
        for k, run in enumerate(runs):
            change[:, run.coefficients] = 0
            pull = (grams[:, run.coefficients] @ change[..., None]).ravel()
            chosen[k] = int((alone[k] + 2 * run.changes.reshape(CANDIDATES, -1) @ pull).argmin())
            change[:, run.coefficients] = run.changes[chosen[k]]
        if chosen == before:
            break
    return chosen


def _runs(design: Design, grid: Grid, fits: "Fits", geometry: Geometry, given: Array) -> list[_Run]:
    runs, known = [], dict[bytes, Modes]()
    spans = [*design.slices, *[slice(design.size - 1, design.size)] * design.fit_intercept]
    for k, coefficients in enumerate(spans):
        variances = fits.variances
        if k < len(design.terms):
            # A term that is undetermined at only some points is smoothed between the others.
            loose = fits.loose[:, k]
            variances = variances if loose[variances > 0].all() else variances * ~loose
            if design.terms[k].varies_by_point:
                spreads = geometry.grams[:, coefficients.start, coefficients.start]
                variances = np.divide(variances, spreads, out=0 * variances, where=spreads > 0)
        if (key := (variances := relative(variances)).tobytes()) not in known:
            known[key] = Modes.of(grid, variances)
        runs.append(_Run(coefficients, known[key], given[k], fits.coefs))
    return runs


class Fits(NamedTuple):
    """One quantile's views of ``Separate``."""

    coefs: Array
    noise: Array
    bias: Array | None
    variances: Array
    loose: Array


def smooth_along(
    design: Design, grid: Grid, fits: Fits, geometry: Geometry, given: Array, intervals: bool
) -> tuple[Array, Array]:
    """Smooth the coefficients in place, and turn their noise into all their errors.

    ``given`` has a λ, or NaN, for each term and then the intercept. Returns the λ used, and the
    degrees of freedom that they leave.
    """
    coefs, noise, bias, variances, _ = fits
    if not given.any() or np.count_nonzero(variances) < 3:
        noise += 0 if bias is None else bias
        return np.nan_to_num(given), np.full(len(given), float(np.count_nonzero(variances)))
    moved = [coefs, noise, *([] if bias is None else [bias])]
    for values in moved:
        geometry.shift(values, 1)
    runs, chosen = _runs(design, grid, fits, geometry, given), [0] * len(given)
    if np.isnan(given).any():
        # The check loss of an error goes as its square over the errors' scale.
        weights = np.sqrt(np.where((ratios := relative(variances)) > 0, ratios, np.inf))
        chosen = _least_risk(runs, noise, geometry.grams / weights[:, None, None])
    for run, k in zip(runs, chosen, strict=True):
        columns, kept = run.coefficients, run.kept[k]
        coefs[:, columns] += run.changes[k]
        if intervals:
            # If the penalty is a prior, noise and bias together leave the root of each share.
            noise[:, columns] = run.modes.scaled(
                noise[:, columns], np.sqrt(run.modes.kept(run.values[k] / ROUGHER))
            )
            noise[:, columns] += 0 if bias is None else run.modes.scaled(bias[:, columns], kept)
    for values in (coefs, noise):
        geometry.shift(values, -1)
    each = [(run.values[k], run.kept[k].sum()) for run, k in zip(runs, chosen, strict=True)]
    return np.array(each)[:, 0], np.array(each)[:, 1]

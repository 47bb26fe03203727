"""All that depends only on some rows' design and weights. It has no y, and never changes."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._sampling.sample import WeightedRows
from fqrc._solvers.family import Family
from fqrc._solvers.frame import Frame, diagonalise
from fqrc._solvers.gram import White
from fqrc._statistics.density import Sizes, squared_sizes
from fqrc._types import Array

# Beside a penalty's best seen direction, one with this share of its information is rounding.
UNSEEN = 1e-14
# A λ this far under that which halves a penalty's faintest direction is as good as none.
NEGLIGIBLE_SMOOTHING = 1e-4
# The λ that leaves some degrees of freedom is interpolated between values spread like these.
_EVEN = np.linspace(0, 1, 48)
# In log λ, they start so far below the λ that halves the faintest direction, which loses 1% there,
LOG_BELOW = 5
# and end so far above the λ that halves the best seen, of which a thousandth is left.
LOG_ABOVE = 7


class PenaltyBlock(NamedTuple):
    """One penalty's ``coordinates``, and the data's ``information`` on each for a unit of weight.

    ``unseen`` holds its other directions (columns), of which the data says nothing.
    """

    coordinates: slice
    information: Array
    unseen: Array

    @property
    def halfway(self) -> Array:
        """For a unit of weight and density, the λ that halves each direction. They fall."""
        return self.information[self.information > UNSEEN * self.information.max(initial=0)]

    @property
    def evenness(self) -> float:
        """All the information over the best direction's, which does not depend on the units."""
        return round(float(self.information.sum() / (self.information.max(initial=0) or 1)), 9)

    def at_df(self, df: float) -> float:
        """The λ for a unit of weight and density that, alone, leaves so many degrees of freedom."""
        halfway = self.halfway
        if not len(halfway):
            return 1.0
        least = np.log(halfway[-1]) - LOG_BELOW
        span = np.log(halfway[0] / halfway[-1]) + (LOG_BELOW + LOG_ABOVE)
        logs = least + span * _EVEN
        dfs = (halfway / (np.exp(logs)[:, None] + halfway)).sum(axis=1)
        return float(np.exp(np.interp(-df, -dfs, logs)))


class PenaltyFrame(NamedTuple):
    """Coordinates in which every penalty is diagonal, whatever its λ, and θ = ``transform`` γ.

    Coordinate j has the penalty λ[``owners[j]``] γⱼ², or none if its owner is −1. The ``loadings``
    take γ to the rows' white coordinates.
    """

    transform: Array
    loadings: Array
    owners: Array
    blocks: dict[int, PenaltyBlock]

    @classmethod
    def of(cls, frame: Frame, ranks: list[int], white: White) -> "PenaltyFrame":
        """From a frame that has the unpenalised directions first, and then each penalty's."""
        seen = frame.gram > 0
        n_free = len(frame.gram) - sum(ranks)
        owners = np.repeat(np.arange(-1, len(ranks)), [n_free, *ranks])
        blocks = {}
        first = n_free
        for part in np.flatnonzero(ranks).tolist():
            information = frame.gram[seen & (owners == part)]
            unseen = frame.transform[:, ~seen & (owners == part)]
            blocks[part] = PenaltyBlock(slice(first, first + len(information)), information, unseen)
            first += len(information)
        transform = frame.transform[:, seen]
        return cls(transform, white.back @ transform, owners[seen], blocks)

    def diagonal(self, smoothing: Array) -> Array:
        """For each row of λ."""
        return smoothing[:, self.owners] * (self.owners >= 0)


def _ranks(design: Design, smoothed: Array) -> list[int]:
    return [part.rank if used else 0 for part, used in zip(design.parts, smoothed, strict=True)]


def _diagonalised(rows: WeightedRows, design: Design, smoothed: Array) -> Frame:
    penalty = design.penalty(smoothed * 1.0)
    return diagonalise(rows.gram.mean_root, penalty, _ranks(design, smoothed))


class Workspace:
    """The whitening, the penalties' frames and the rows' sizes, for any y and any quantile.

    ``smoothed`` marks the penalties whose λ is not 0. If that is at most one, and a ``family``
    solves these same rows, its canonical form already has the coordinates.
    """

    def __init__(
        self, rows: WeightedRows, design: Design, smoothed: Array, family: Family | None = None
    ) -> None:
        self.rows = rows
        self.n_rows = len(rows.weights)
        self.design = design
        self.smoothed = smoothed
        if family is not None and smoothed.sum() <= 1 and not design.constraints:
            form = family.form(smoothed * 1.0)
            self.white = form.white
            frame = form.frame
        else:
            self.white = rows.gram.white
            frame = _diagonalised(rows, design, smoothed)
        self.frame = PenaltyFrame.of(frame, _ranks(design, smoothed), self.white)
        self._sizes: Sizes | None = None
        self._kurtoses: dict[int, float] = {}
        self._test_frame: PenaltyFrame | None = None
        self._independent_root: Array | None = None

    def for_variances(self, rows: WeightedRows) -> "Workspace":
        """That of the same rows and weights, whose variances may differ."""
        workspace = copy(self)
        workspace.rows = rows
        return workspace

    def fitted(self, coefs: Array) -> Array:
        """Of one fit; or a row for each of a stack."""
        return coefs @ self.rows.design.T

    @property
    def sizes(self) -> Sizes:
        if self._sizes is None:
            self._sizes = Sizes.of(self.rows.gram, self.white)
        return self._sizes

    def kurtosis(self, term: int) -> float:
        """Of the rows' lengths in this term's columns."""
        if term not in self._kurtoses:
            shares = self.rows.gram.shares
            if len(self.design.terms) == 1:
                # The intercept adds nothing to a row's size.
                squares = np.exp(self.sizes.log_sizes)
            else:
                squares = squared_sizes(self.rows.gram, self.design.slices[term])
            relative = squares / (shares @ squares)
            self._kurtoses[term] = float(shares @ relative**2)
        return self._kurtoses[term]

    @property
    def independent_root(self) -> Array:
        """In white coordinates, of J over τ(1 − τ), were all the rows fitted and independent."""
        if self._independent_root is None:
            variances = self.rows.weights * self.rows.own_weights
            self._independent_root = self.white.roots(variances[None])[0]
        return self._independent_root

    @property
    def test_frame(self) -> PenaltyFrame:
        """A test smooths every term that has a penalty, even one whose λ is 0."""
        every = np.array([part.rank > 0 for part in self.design.parts])
        if (every == self.smoothed).all():
            return self.frame
        if self._test_frame is None:
            frame = _diagonalised(self.rows, replace(self.design, constraints=None), every)
            self._test_frame = PenaltyFrame.of(frame, _ranks(self.design, every), self.white)
        return self._test_frame

    @property
    def unsmoothed(self) -> Array:
        """For a unit of weight and density, λ that stand for 0 in the tests' frame."""
        values = np.zeros(len(self.design.parts))
        for part, block in self.test_frame.blocks.items():
            faintest = block.halfway.min() if len(block.halfway) else 1
            values[part] = NEGLIGIBLE_SMOOTHING * faintest
        return values

"""All that the fits on one sample share. It is worked out once, and passed as one object."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._sampling.draws import Sample
from fqrc._solvers.canonical import Canonical
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.gram import once
from fqrc._statistics.density import Sizes
from fqrc._types import Array

# Beside a penalty's best seen direction, one with this share of its information is rounding.
UNSEEN = 1e-14
# A λ this far under that which halves a penalty's faintest direction is as good as none.
NEGLIGIBLE_SMOOTHING = 1e-4
_EVEN = np.linspace(0, 1, 48)


class Block(NamedTuple):
    """One penalty's ``coordinates``, and the data's ``information`` on each for a unit of weight.

    ``unseen`` holds its other directions (columns), of which the data says nothing.
    """

    coordinates: slice
    information: Array
    unseen: Array

    @property
    def halfway(self) -> Array:
        return self.information[self.information > UNSEEN * self.information.max(initial=0)]

    @property
    def evenness(self) -> float:
        """All the information over the best direction's, which does not depend on the units."""
        return round(float(self.information.sum() / (self.information.max(initial=0) or 1)), 9)

    def at_df(self, df: float) -> float:
        """The λ for a unit of weight and density that, alone, leaves so many degrees of freedom."""
        if not len(halfway := self.halfway):
            return 1.0
        logs = np.log(halfway[-1]) - 5 + (np.log(halfway[0] / halfway[-1]) + 12) * _EVEN
        dfs = (halfway / (np.exp(logs)[:, None] + halfway)).sum(axis=1)
        return float(np.exp(np.interp(-df, -dfs, logs)))


class Frame(NamedTuple):
    """Coordinates in which every penalty is diagonal, whatever its λ, and θ = ``transform`` γ.

    Coordinate j has the penalty λ[``owners[j]``] γⱼ², or none if its owner is −1. The ``loadings``
    take γ to the sample's white coordinates.
    """

    transform: Array
    loadings: Array
    owners: Array
    blocks: dict[int, Block]

    def diagonal(self, smoothing: Array) -> Array:
        """For each row of λ."""
        return smoothing[:, self.owners] * (self.owners >= 0)


class Setting:
    """A sample and its design. ``smoothed`` marks the penalties whose λ is not 0.

    With at most one of those, the solver's ``form`` at λ = 1 has all the coordinates needed.
    """

    def __init__(
        self, sample: Sample, design: Design, smoothed: Array, form: Canonical | None = None
    ) -> None:
        self.sample, self.design, self.smoothed = sample, design, smoothed
        self.white = form.white if form else sample.gram.white
        self.frame = self._frame(design, smoothed, form)

    def of_weighted(self, sample: Sample) -> "Setting":
        """For the same rows and weights, whose variances may differ."""
        setting = copy(self)
        setting.sample = sample
        return setting

    def _frame(self, design: Design, smoothed: Array, form: Canonical | None = None) -> Frame:
        ranks = [part.rank * bool(smoothed[k]) for k, part in enumerate(design.parts)]
        root = self.sample.gram.mean_root
        found = form.frame if form else diagonalise(root, design.penalty(smoothed * 1.0), ranks)
        n_free, seen = len(found.gram) - sum(ranks), found.gram > 0
        owners = np.repeat(np.arange(-1, len(ranks)), [n_free, *ranks])
        blocks, first = {}, n_free
        for number in np.flatnonzero(smoothed).tolist():
            information = found.gram[seen & (owners == number)]
            coordinates = slice(first, first := first + len(information))
            unseen = found.transform[:, ~seen & (owners == number)]
            blocks[number] = Block(coordinates, information, unseen)
        transform = found.transform[:, seen]
        return Frame(transform, self.white.back @ transform, owners[seen], blocks)

    @once
    def test_frame(self) -> Frame:
        """A test smooths every term that has a penalty, even one whose λ is 0."""
        every = np.array([part.rank > 0 for part in self.design.parts])
        if (every == self.smoothed).all():
            return self.frame
        return self._frame(replace(self.design, constraints=None), every)

    @once
    def unsmoothed(self) -> Array:
        """For a unit of weight and density, λ that stand for 0 in the tests' frame."""
        values = np.zeros(len(self.design.parts))
        for number, block in self.test_frame.blocks.items():
            values[number] = NEGLIGIBLE_SMOOTHING * (
                block.halfway.min() if len(block.halfway) else 1
            )
        return values

    @once
    def sizes(self) -> Sizes:
        return Sizes.of(self.sample.gram, self.white)

    @once
    def independent_root(self) -> Array:
        """In white coordinates, of J over τ(1 − τ), were all the rows fitted and independent."""
        return self.white.roots((self.sample.weights * self.sample.own_weights)[None])[0]

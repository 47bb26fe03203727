"""The pass of the full fit: sum over all rows, and bring back those near a fit."""

from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import MAX_REACH, PROBE, Matrix
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample
from fqrc._sampling.probabilities import metric_of
from fqrc._solvers.frame import whiten
from fqrc._types import Array

# A direction that the pilot never saw is scaled as if it were this many deviations out.
UNSEEN = 1e3


@dataclass(frozen=True)
class Near:
    """Kept rows. ``below`` is each row's side at the centre, and ``dither`` its tie-break."""

    indices: Array
    design: Array
    response: Array
    weights: Array
    chance: Array
    dither: Array
    below: Array

    @classmethod
    def from_pilot(cls, pilot: Sample) -> "Near":
        """A pilot only estimates the dithered fit, so any dither of the same law serves it."""
        assert pilot.indices is not None
        chance = np.minimum(pilot.own_weights / pilot.weights, 1)
        dither = np.random.default_rng(0).uniform(-1, 1, len(chance))
        rows = (pilot.indices, pilot.design, pilot.response)
        return cls(*rows, pilot.weights * chance, chance, dither, dither < 0)

    def dithered(self, amount: float) -> Array:
        return self.response + amount * self.dither

    def _parts(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, keep: Array) -> "Near":
        return Near(*(part[keep] for part in self._parts()))

    @staticmethod
    def join(pieces: "list[Near]") -> "Near":
        return Near(*map(np.concatenate, zip(*(piece._parts() for piece in pieces), strict=True)))

    def as_sample(self) -> Sample:
        """These rows as a stand-in for a fit of all rows."""
        weights = self.weights / self.chance
        return Sample(self.design, self.response, weights, self.weights, weights * self.weights)


class Probe(NamedTuple):
    """What one search asks of a pass; see ``fq_probe`` and ``src_c/sweep.h``.

    No block returns more than ``most`` rows.
    """

    quantile: float
    centre: Array
    dither: float
    most: float
    band: float = 0.0
    width: float = 1.0
    rate: float = 0.0
    floor: float = 0.0
    candidate: Array | None = None


class Answer(NamedTuple):
    """Sums over all rows, and the kept rows unless some block had ``too_many``."""

    gradient: Array
    loss: float
    regret: float
    near: Near
    too_many: bool


class Reach:
    """How unusual a row is, and so how far its fitted value moves with the coefficients.

    It is the length of the standardised row, with mean 1. By default each column is
    standardised alone, which costs a pass little; ``refine`` whitens them jointly.
    """

    def __init__(self, pilot: Sample, operator: Operator) -> None:
        design = pilot.design
        centre = design.mean(axis=0)
        constant = np.ptp(design, axis=0) == 0
        centre = np.where(constant, design[0], centre) * design[0, constant].any()
        spread = np.abs(design - centre).mean(axis=0)
        scale = np.divide(1, spread, out=UNSEEN / np.maximum(np.abs(centre), 1), where=spread > 0)
        self._pilot, self._source, self._even = pilot, operator, False
        self._standardise(np.diag(scale), -centre * scale)
        self.operators: tuple[Operator | None, Operator | None] = (None, None)
        # Where all rows are alike, a reach of 1 serves as well and shortens every pass.
        unseen = np.sum(constant) > design[0, constant].any()
        self._even = bool(not unseen and self(design).max() < 2.5)
        if not self._even:
            self.operators = (operator.then(self._own.matrix, self._own.bias), None)

    def refine(self) -> None:
        if self.operators[1] is None:
            self._even = False
            frame = whiten(self._pilot.design, self._pilot.weights / self._pilot.weights.sum())
            matrix = metric_of(np.hstack([frame.transform, UNSEEN * frame.undetermined])).matrix
            self._standardise(matrix, np.zeros(matrix.shape[1]))
            self.operators = (self._source, self._own)

    def _standardise(self, matrix: Array, bias: Array) -> None:
        # A last output of constant 1 keeps the reach of an average row above zero.
        matrix, bias = np.pad(matrix, ((0, 0), (0, 1))), np.append(bias, 1.0)
        self._own = Operator(matrix, bias)
        mean = np.average(self(self._pilot.design), weights=self._pilot.weights)
        self._own = Operator(matrix / mean, bias / mean)

    def __call__(self, design: Array) -> Array:
        if self._even:
            return np.ones(len(design))
        norms = Matrix([design], len(design)).scan(project=self._own, norms=True)[1]
        return np.minimum(norms, MAX_REACH)


def _sweep_block(
    block: Block,
    operator: Operator,
    probes: Array,
    most: list[float],
    fits: Operator,
    reach: tuple[Operator | None, Operator | None],
    seed: int,
) -> tuple[Array, list[Near], list[bool]]:
    sums, records = block.sweep(probes, fits, reach, seed)
    pieces, too_many = [], []
    for number, limit in enumerate(most):
        own = records[records["probe"] == number]
        chance = own["value"] if probes[number]["candidate"] < 0 else np.ones(len(own))
        thin = len(own) > limit and probes[number]["rate"] > 0
        if thin:
            chance = chance * limit / len(own)
            own, chance = own[own["ticket"] < chance], chance[own["ticket"] < chance]
        too_many.append(len(own) > limit and not thin)
        if too_many[-1]:
            own, chance = own[:0], chance[:0]
        gathered = block.gather(operator, own["row"])
        sides = own["residual"] < 0
        pieces.append(Near(block.identify(own["row"]), *gathered, chance, own["dither"], sides))
    return sums, pieces, too_many


def sweep(
    rows: Rows, operator: Operator, reach: Reach, probes: list[Probe], seed: int
) -> list[Answer]:
    """Answer all the probes in one pass."""
    coefs: list[Array] = []
    packed = np.zeros(len(probes), dtype=PROBE)
    for k, probe in enumerate(probes):
        candidate = -1 if probe.candidate is None else len(coefs) + 1
        settings = (probe.quantile, probe.dither, probe.band, probe.width, probe.rate, probe.floor)
        packed[k] = (*settings, len(coefs), candidate)
        coefs += [probe.centre] if probe.candidate is None else [probe.centre, probe.candidate]
    columns = np.array(coefs).T
    checking = all(probe.candidate is not None for probe in probes)
    task = partial(
        _sweep_block,
        operator=operator,
        probes=packed,
        most=[probe.most for probe in probes],
        fits=operator.then(columns),
        reach=(None, None) if checking else reach.operators,
        seed=seed,
    )
    results = rows.map("checking every row" if checking else "finding the rows near the fit", task)
    sums = np.sum([result[0] for result in results], axis=0)
    answers = []
    for k, (*raw, pull, loss, regret) in enumerate(sums):
        near = Near.join([result[1].pop(0) for result in results])
        gradient = np.array(raw) @ operator.matrix + pull * operator.bias
        answers.append(
            Answer(gradient, loss, regret, near, any(result[2][k] for result in results))
        )
    return answers

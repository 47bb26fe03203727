"""The pass of the full fit: sum over all rows, and bring back those near a fit."""

from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.leverage import Leverage
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import PROBE
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample
from fqrc._types import Array


@dataclass(frozen=True)
class Kept:
    """Kept rows. ``below`` is each row's side at the centre, and ``dither`` its tie-break."""

    indices: Array
    design: Array
    response: Array
    weights: Array
    chance: Array
    dither: Array
    below: Array

    @classmethod
    def from_pilot(cls, pilot: Sample) -> "Kept":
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

    def take(self, keep: Array) -> "Kept":
        return Kept(*(part[keep] for part in self._parts()))

    @staticmethod
    def join(pieces: "list[Kept]") -> "Kept":
        return Kept(*map(np.concatenate, zip(*(piece._parts() for piece in pieces), strict=True)))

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
    kept: Kept
    too_many: bool


def _sweep_block(
    block: Block,
    operator: Operator,
    probes: Array,
    most: list[float],
    fits: Operator,
    leverage: tuple[Operator | None, Operator | None],
    seed: int,
) -> tuple[Array, list[Kept], list[bool]]:
    sums, records = block.sweep(probes, fits, leverage, seed)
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
        pieces.append(Kept(block.identify(own["row"]), *gathered, chance, own["dither"], sides))
    return sums, pieces, too_many


def sweep(
    rows: Rows, operator: Operator, leverage: Leverage, probes: list[Probe], seed: int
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
        leverage=(None, None) if checking else leverage.operators,
        seed=seed,
    )
    results = rows.map("checking every row" if checking else "finding the rows near the fit", task)
    sums = np.sum([result[0] for result in results], axis=0)
    answers = []
    for k, (*raw, pull, loss, regret) in enumerate(sums):
        kept = Kept.join([result[1].pop(0) for result in results])
        gradient = np.array(raw) @ operator.matrix + pull * operator.bias
        answers.append(
            Answer(gradient, loss, regret, kept, any(result[2][k] for result in results))
        )
    return answers

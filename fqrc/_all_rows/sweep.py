"""The pass of a fit of all rows: sum over all rows, and bring back those near a fit."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fqrc._all_rows.leverage import Leverage
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import PROBE
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows, spread
from fqrc._sampling.sample import Sample
from fqrc._solvers.gram import Gram
from fqrc._types import Array

# A part of the rows is taken in runs this long, which fill a cache line of each column.
RUN = 8
# Projecting a row costs about as much as this many fits and gradients of the raw row.
PROJECTION = 3
# After a probe's gradient, the kernel's sums hold these: that of the bias, the loss and the regret.
BIAS = -3
LOSS = -2
REGRET = -1
# The kernel caps each row's leverage, and a proof needs it whole. In this unit no row reaches the
# cap. A power of 2 changes no digit.
UNCAPPED = 2.0**200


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
        return cls(
            indices=pilot.indices,
            design=pilot.design,
            response=pilot.response,
            weights=pilot.weights * chance,
            chance=chance,
            dither=dither,
            below=dither < 0,
        )

    def dithered(self, amount: float) -> Array:
        return self.response + amount * self.dither

    def _parts(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, keep: Array) -> "Kept":
        return Kept(*(part[keep] for part in self._parts()))

    @staticmethod
    def join(pieces: "list[Kept]") -> "Kept":
        if len(pieces) == 1 and all(part.flags.aligned for part in pieces[0]._parts()):
            return pieces[0]
        by_field = zip(*(piece._parts() for piece in pieces), strict=True)
        return Kept(*(np.concatenate(parts) for parts in by_field))

    def as_sample(self, like: Gram | None = None) -> Sample:
        """These rows as a stand-in for a fit of all rows."""
        weights = self.weights / self.chance
        return Sample(
            gram=Gram(self.design, weights, like),
            response=self.response,
            own_weights=self.weights,
            variances=weights * self.weights,
        )


class Probe(NamedTuple):
    """What one search asks of a pass; see ``fq_probe`` and ``src_c/sweep.h``.

    No block returns more than ``most`` rows. A ``rehearsal`` asks only a part of the rows.
    With a ``radius`` it also asks for every row within that distance, for a reserve, unless some
    block has more than the share ``most_near`` of such rows.
    """

    point: int
    quantile: float
    centre: Array
    dither: float
    most: float
    band: float = 0.0
    tail_band: float = 0.0
    width: float = 1.0
    rate: float = 0.0
    floor: float = 0.0
    candidate: Array | None = None
    scale: Array | None = None
    rehearsal: bool = False
    radius: float = 0.0
    most_near: float = 0.0


class Near(NamedTuple):
    """Each block's rows within a radius, and all rows' gradient and loss without any dither."""

    pieces: list[Kept]
    gradient: Array
    loss: float


class Answer(NamedTuple):
    """Sums over all rows, and the kept rows unless some block had ``too_many``."""

    gradient: Array
    loss: float
    regret: float
    kept: Kept
    too_many: bool
    near: Near | None = None


class Rehearsal(NamedTuple):
    """The share ``within`` of each of these blocks, which makes ``share`` of all the rows."""

    blocks: Array
    within: float
    share: float


def _some_rows(block: Block, within: float, seed: int) -> Array:
    n_runs = math.ceil(block.n_rows / RUN)
    rng = np.random.default_rng([seed, block.offset])
    runs = spread(n_runs, max(1, round(within * n_runs)), rng)
    index = np.add.outer(RUN * runs, np.arange(RUN)).ravel()
    return index[index < block.n_rows]


def _kept_by(
    probe: Any, most: float, records: Array, operator: Operator, block: Block
) -> tuple[Kept, bool]:
    """One probe's rows, and whether they were too many."""
    chance = records["value"]
    if probe["candidate"] >= 0:
        chance = np.ones(len(records))
    too_many = len(records) > most
    if too_many and probe["rate"] > 0:
        # A sample can be thinned. A band cannot, as it must have all its rows.
        chance = chance * most / len(records)
        drawn = records["ticket"] < chance
        records = records[drawn]
        chance = chance[drawn]
        too_many = False
    if too_many:
        records = records[:0]
        chance = chance[:0]
    # The kernel keeps no row that is dropped.
    rows = records["row"]
    response = block.response
    if response.ndim == 2:
        response = response[:, probe["column"]]
    kept = Kept(
        indices=block.identify(rows),
        design=block.scan(project=operator, design=True, index=rows).design,
        response=response[rows],
        weights=np.ones(len(rows)) if block.weights is None else block.weights[rows],
        chance=chance,
        dither=records["dither"],
        below=records["residual"] < 0,
    )
    return kept, too_many


class _OfBlock(NamedTuple):
    """For each probe: a block's sums, its rows, and whether those were too many."""

    sums: Array
    kept: list[Kept]
    too_many: list[bool]


@dataclass(frozen=True)
class _Sweep:
    """A block's part of the pass.

    ``coefs`` are the fits that the probes name. A ``joint`` metric is not banded.
    """

    operator: Operator
    probes: Array
    coefs: Array
    most: list[float]
    metric: Operator | None
    joint: bool
    seed: int
    within: float

    @property
    def _projects(self) -> bool:
        n_features, size = self.operator.matrix.shape
        return self.joint or len(self.probes) * (n_features - size) > PROJECTION * n_features

    @cached_property
    def _operators(self) -> tuple[Operator | None, ...]:
        if self._projects:
            return Operator(self.coefs), self.operator, self.metric
        metric = None
        if self.metric is not None:
            metric = self.operator.then(self.metric.matrix, self.metric.bias)
        return self.operator.then(self.coefs), None, metric

    def __call__(self, block: Block) -> _OfBlock:
        index = None
        if self.within < 1:
            index = _some_rows(block, self.within, self.seed)
        sums, records = block.sweep(self.probes, self._operators, self.seed, index)
        if not self._projects:
            gradients = sums[:, :BIAS] @ self.operator.matrix + sums[:, [BIAS]] * self.operator.bias
            sums = np.hstack([gradients, sums[:, BIAS:]])

        owners = records["probe"].astype(np.int16)
        ends = np.cumsum(np.bincount(owners, minlength=len(self.probes)))
        by_probe = np.split(np.argsort(owners, kind="stable"), ends[:-1])
        found = _OfBlock(sums, [], [])
        for probe, most, own in zip(self.probes, self.most, by_probe, strict=True):
            kept, too_many = _kept_by(probe, most, records.take(own), self.operator, block)
            found.kept.append(kept)
            found.too_many.append(too_many)
        return found


def _pack(probes: list[Probe], share: float, curves: bool) -> tuple[Array, Array]:
    """The probes as the kernel takes them, and the fits (columns) that they name."""
    coefs: list[Array] = []
    packed = np.zeros(len(probes), dtype=PROBE)
    for k, probe in enumerate(probes):
        places = []
        for coef in (probe.centre, probe.candidate, probe.scale):
            if coef is None:
                places.append(-1)
            else:
                places.append(len(coefs))
                coefs.append(coef)
        settings = (probe.quantile, probe.dither, probe.band, probe.tail_band, probe.width)
        column = probe.point if curves else 0
        packed[k] = (*settings, probe.rate / share, probe.floor, *places, column)
    return packed, np.array(coefs).T


def _within_radius(probe: Probe, block_rows: int) -> Probe:
    most = probe.most_near * block_rows
    return Probe(probe.point, probe.quantile, probe.centre, 0.0, most, band=probe.radius)


def _uncapped(probe: Probe) -> Probe:
    """The same probe, for leverages that are counted in units of UNCAPPED."""
    if probe.candidate is not None:
        return probe
    return probe._replace(
        band=probe.band * UNCAPPED,
        tail_band=probe.tail_band * UNCAPPED,
        width=probe.width * UNCAPPED,
        rate=probe.rate * UNCAPPED,
    )


def _near(results: list[_OfBlock], sums: Array, k: int) -> Near | None:
    if any(result.too_many[k] for result in results):
        return None
    # Each block's rows stay apart, as joining them would double their memory.
    pieces = [Kept.join([result.kept[k]]) for result in results]
    return Near(pieces, sums[k, :BIAS], sums[k, LOSS])


def sweep(
    rows: Rows,
    operator: Operator,
    leverage: Leverage,
    probes: list[Probe],
    seed: int,
    part: Rehearsal | None = None,
) -> Passes[list[Answer]]:
    """Answer all the probes in one pass. A ``part`` of the rows answers for all."""
    blocks, within, share = part or Rehearsal(rows.sizes.nonzero()[0], 1.0, 1.0)
    checking = all(probe.candidate is not None for probe in probes)
    metric = None if checking else leverage.metric

    # The rows within a radius are a second probe for the kernel.
    reserving = [k for k, probe in enumerate(probes) if probe.radius]
    asked = probes + [_within_radius(probes[k], rows.sizes.max()) for k in reserving]
    if reserving:
        assert metric is not None
        metric = Operator(metric.matrix / UNCAPPED, metric.bias / UNCAPPED)
        asked = [_uncapped(probe) for probe in asked]

    packed, coefs = _pack(asked, share, bool(rows.reading.n_responses))
    task = _Sweep(
        operator=operator,
        probes=packed,
        coefs=coefs,
        most=[probe.most for probe in asked],
        metric=metric,
        joint=metric is not None and leverage.joint,
        seed=seed,
        within=within,
    )
    purpose = "checking every row" if checking else "finding the rows near the fit"
    if part:
        purpose = "rehearsing on some rows"
    results = yield Pass(rows, purpose, dict.fromkeys(blocks.tolist(), task))
    sums = np.sum([result.sums for result in results], axis=0) / share
    near = {k: _near(results, sums, place) for place, k in enumerate(reserving, len(probes))}
    answers = []
    for k, of_probe in enumerate(sums[: len(probes)]):
        # Each block's rows are let go as they are joined.
        kept = Kept.join([result.kept.pop(0) for result in results])
        kept = replace(kept, chance=share * kept.chance)
        too_many = any(result.too_many[k] for result in results)
        gradient = of_probe[:BIAS]
        answers.append(
            Answer(gradient, of_probe[LOSS], of_probe[REGRET], kept, too_many, near.get(k))
        )
    return answers

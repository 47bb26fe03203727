"""Draw a subsample from blocks, nearly always in one pass.

How many draws fall to a block is known only when every block's total is. So each
block offers somewhat more draws than its share while its rows are at hand. The first
ones of each offer are taken, and a block is asked again only if it offered too few.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import check_weight_scale, no_weight
from fqrc._kernels import alias
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._sampling.probabilities import Boosted, Floored, Scores, uniform_scores
from fqrc._sampling.sample import Sample
from fqrc._solvers.classes import Levels, dummies
from fqrc._solvers.gram import Gram
from fqrc._types import Array

SCHEMES = ("replacement", "poisson")
# Scores starve ordinary rows if a mean over the draws has this many times the variance that
# uniform draws would give it. Heavy-tailed or half-empty curves come to 2 or 3.
STARVED = 4.0
# A block offers this many times its share of the draws, as its scores may be larger than the
# others', and this many standard deviations more.
SPARE = 1.15
DEVIATIONS = 4


class Offer(NamedTuple):
    """Draws from one block. With Poisson sampling, a row is in once its ticket is reached.

    ``total`` sums the block's scores, and ``mass`` the weights of the rows that have one.
    """

    total: float
    mass: float
    indices: Array
    scores: Array
    tickets: Array
    design: Array
    response: Array
    weights: Array

    def taken(self, kept: Array) -> list[Array]:
        """The indices, scores, design, response and weights of these draws."""
        by_draw = (self.indices, self.scores, self.design, self.response, self.weights)
        return [values[kept] for values in by_draw]


def _mass(block: Block, scores: Array | None) -> float:
    if block.drops and scores is not None:
        weights = 1.0 if block.weights is None else block.weights
        return float(np.sum((scores > 0) * weights))
    return float(block.n_rows if block.weights is None else block.weights.sum())


class Guard(NamedTuple):
    """Keeps scores that were judged from a few rows from starving the rest.

    ``scores`` are those of some known rows, for a weight of 1, and ``weights`` what each
    stands for. Inverse probabilities may inflate a variance at most ``limit`` times.
    """

    scores: Array
    weights: Array
    limit: float = STARVED

    def floor(self, mean: float | None = None) -> float:
        """What to add to every score, given their mean over all rows; by default, over these.

        Adding the mean makes half the draws uniform, so no variance is then more than doubled.
        """
        if not len(self.scores):
            return mean or 0.0
        if mean is None:
            mean = float(np.average(self.scores, weights=self.weights))
        inflation = np.average(mean / np.maximum(self.scores, 1e-200), weights=self.weights)
        return mean if inflation > self.limit else 0.0


def offer_for(share: Any) -> Any:
    """The draws to offer from a block that expects this many."""
    return np.ceil(SPARE * share + DEVIATIONS * (np.sqrt(share) + 1))


def _offer(
    block: Block, score: Scores, operator: Operator, poisson: bool, size: float, seed: list[int]
) -> Offer:
    rng = np.random.default_rng(seed)
    scores = score(block)
    totals = np.array([block.n_rows]) if scores is None else alias.chunk_totals(scores)
    total = float(totals.sum())
    if not np.isfinite(total):
        row = block.offset + int(np.argmax(scores))  # type: ignore[arg-type]
        raise ValueError(f"X has values in row {row} whose squares overflow. Mend that row.")
    if total == 0:
        index = np.zeros(0, dtype=np.int64)
        tickets = np.zeros(0)
    elif poisson:
        uniforms = rng.random(block.n_rows)
        chances = size / total * (1.0 if scores is None else scores)
        index = np.flatnonzero(uniforms < chances)
        tickets = uniforms[index]
    else:
        tickets = np.arange(int(size), dtype=float)
        if scores is None:
            index = rng.integers(block.n_rows, size=len(tickets))
        else:
            index = alias.draw_once(scores, totals, rng.random((len(tickets), 3)))
    drawn_scores = np.ones(len(index)) if scores is None else scores[index]
    mass = _mass(block, scores)
    design, response, weights = block.gather(operator, index)
    return Offer(
        total=total,
        mass=mass,
        indices=block.offset + index,
        scores=drawn_scores,
        tickets=tickets,
        design=design,
        response=response,
        weights=weights,
    )


def draw(
    rows: Rows,
    operator: Operator,
    score: Scores,
    size: int,
    rng: np.random.Generator,
    scheme: str = "replacement",
    purpose: str = "drawing the subsample",
    guard: Guard | None = None,
    rarity: Operator | None = None,
    among: Array | None = None,
    levels: Levels = dummies,
) -> Passes[Sample]:
    """Make ``size`` draws (so many on average, for Poisson) in proportion to the scores.

    If the pass shows that the scores starve the ``guard``'s rows, it is made again with a floor.
    If only the blocks ``among`` are drawn from, they stand for the others too.
    """
    floor = guard.floor() if guard else 0.0
    plain = score
    if floor:
        score = Floored(score, floor)
    if rarity is not None:
        score = Boosted(score, rarity)
    poisson = scheme == "poisson"
    blocks = (np.flatnonzero(rows.sizes) if among is None else among).tolist()
    part = rows.sizes[blocks].sum() / rows.n_rows
    seed = int(rng.integers(2**63))

    def ask(sizes: dict[int, float]) -> Passes[dict[int, Offer]]:
        tasks = {
            k: partial(
                _offer, score=score, operator=operator, poisson=poisson, size=n, seed=[seed, k]
            )
            for k, n in sizes.items()
        }
        found = yield Pass(rows, purpose, tasks)
        return dict(zip(tasks, found, strict=True))

    # Each block offers somewhat more than its share.
    share = size * rows.sizes[blocks] / (part * rows.n_rows)
    offered = np.minimum(size, offer_for(share))
    offers = yield from ask(dict(zip(blocks, offered, strict=True)))
    totals = np.array([offer.total for offer in offers.values()])
    total = totals.sum()
    if total == 0:
        if plain is uniform_scores and part == 1:
            raise no_weight(rows.reading.names[2])
        again = draw(rows, operator, uniform_scores, size, rng, scheme, purpose, levels=levels)
        return (yield from again)
    mean = total / sum(offer.mass for offer in offers.values()) - floor
    if guard and guard._replace(scores=guard.scores + floor).floor(mean + floor):
        floored = Floored(plain, mean)
        again = draw(
            rows, operator, floored, size, rng, scheme, purpose, rarity=rarity, levels=levels
        )
        return (yield from again)

    # Share out the draws, and ask again of any block that offered too few.
    needed = size * totals / total if poisson else rng.multinomial(size, totals / total)
    short = {k: need for k, need, have in zip(blocks, needed, offered, strict=True) if need > have}
    if short:
        offers |= yield from ask(short)
    taken = []
    for need in needed:
        # In the blocks' order. Each offer is let go once it has been read.
        offer = offers.pop(next(iter(offers)))
        reached = offer.scores * size / total if poisson else need
        taken.append(offer.taken(offer.tickets < reached))
    indices, scores, design, response, row_weights = map(np.concatenate, zip(*taken, strict=True))
    if not len(indices):
        raise ValueError(f"Poisson sampling drew no row with subsample_size={size}. Raise it.")
    # Lazy weights are first seen together here.
    check_weight_scale(rows.reading.names[2], row_weights)

    # Each distinct row is kept once, and weighted by its draws over their expected number.
    indices, first, repeats = np.unique(indices, return_index=True, return_counts=True)
    row_weights = row_weights[first]
    expected = part * size * scores[first] / total
    if poisson:
        weights = row_weights / np.minimum(expected, 1)
        variances = weights**2
    else:
        weights = row_weights * repeats / expected
        # The draws' own variance, and that of the rows they were drawn from.
        variances = weights * row_weights * (1 / expected + 1)
    return Sample(
        gram=Gram(design[first], weights, levels=levels),
        response=response[first],
        own_weights=row_weights,
        variances=variances,
        indices=indices,
    )

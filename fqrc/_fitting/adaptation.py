"""Choose each adaptive term's form and local scales, once, before the method's steps.

All the quantiles share the choice, so it is made for the centre of y: by the restricted likelihood
of a Gaussian mixed model, on responses whose outliers have been pulled in. Dependent rows are
first averaged, as pooling.py says.

1. Each of the term's forms is fitted with an even penalty.
2. Its local scales are moved a few times by MacKay's rule: a piece's scale is its fitted
   roughness over its degrees of freedom, both averaged over the neighbouring pieces.
3. The likeliest result is taken, of those that are clearly likelier than the term as it was.

A response curve has one choice too, for which several of its points add their evidence.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array, eye_array

from fqrc._design.assembly import Design, reading_for
from fqrc._design.local_scales import Pieces, scaled_root
from fqrc._design.pointwise import at_point
from fqrc._design.term import Term
from fqrc._fitting.forms import with_term
from fqrc._fitting.pooling import Clustering, clusterings, pooled, run_length
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import Matrix
from fqrc._rows.block import FlatSpectrumError
from fqrc._rows.data import Data
from fqrc._rows.flat import flat_among
from fqrc._rows.passes import run
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows
from fqrc._sampling.draws import draw
from fqrc._sampling.probabilities import weight_scores
from fqrc._sampling.sample import Sample, gather, merge_copies
from fqrc._statistics.mixed_model import MixedModel, Ridge, orthonormal
from fqrc._types import Array

# The choice is made on no more rows than these, nor on more than so many features in all (130 MB),
MAX_ROWS = 20_000
MAX_CELLS = 2**24
# unless that would leave fewer rows than these.
MIN_ROWS = 500
# Flat spectra are taken for failed scans, unless they are over this share of the rows.
MOST_FLAT = 0.5
# So many points of a response curve, evenly spread, add their evidence.
JUDGING_POINTS = 6
# With fewer residuals than these, nothing can be chosen.
MIN_RESIDUALS = 8
# Local scales, in whatever form, must lower −2 log likelihood by this much.
MARGIN = 10.0
# The scales are fitted to the same rows, so only this share of their own gain counts towards that.
CREDITED = 0.5
# The scales are moved so many times. Further rounds fit the noise, and end with a few spikes.
ROUNDS = 4
# The standard deviation of the average over neighbours, as a share of the pieces and at the least.
NEIGHBOURHOOD = 0.01
LEAST_NEIGHBOURHOOD = 0.5
# No scale falls below this share of their mean, so that no place is shut out for good.
FLOOR = 1e-3
# A residual is pulled in to so many standard deviations, which leaves normal errors as they are.
OUTLYING = 4.0
# An outlier bends the first fit towards itself, so that is repeated, at most so many times.
MAX_PULLS = 6
# The median of the absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745


class Judged(NamedTuple):
    """The rows that have a response at one point, and the matrix that averages their runs.

    The ``response``, and the roots of weights whose mean is 1, are those of the runs.
    """

    point: int
    rows: Array
    averaging: csr_array
    response: Array
    root_weights: Array


class Columns(NamedTuple):
    """A design's weighted columns: a basis of the fixed ones, and the runs less their part in it.

    ``own`` are the numbers of the runs that have the adaptive term's penalties.
    """

    fixed: Array
    runs: list[Array]
    own: list[int]

    def beyond_fixed(self, values: Array) -> Array:
        return values - self.fixed @ (self.fixed.T @ values)

    @property
    def n_residuals(self) -> int:
        return len(self.fixed) - self.fixed.shape[1]

    def model(self, judged: Judged) -> MixedModel:
        response = self.beyond_fixed(judged.root_weights * judged.response)
        return MixedModel(self.runs, response, self.n_residuals)


class Candidate(NamedTuple):
    """A form of the term, with a model for each point that is judged."""

    term: Term
    models: list[MixedModel]
    own: list[int]
    criterion: float


def _sample(rows: Rows, design: Design) -> Sample:
    """Its design holds the rows' features. No seed changes it."""
    count = int(np.clip(MAX_CELLS // design.n_features, MIN_ROWS, MAX_ROWS))
    features: Operator = None  # type: ignore[assignment]
    if rows.n_weighted > count:
        rng = np.random.default_rng(0)
        return run(draw(rows, features, weight_scores, count, rng, rarity=design.rarity(count)))
    sample, positions = run(gather(rows, features))
    if sample.response.ndim == 1 and not rows.tag_names:
        return merge_copies(sample)
    return replace(sample, indices=positions)


def _without_flat_rows(sample: Sample, design: Design, number: int) -> Sample:
    """So that a failed scan has no say in the choice. If that cannot read it, the fit names it."""
    term = design.terms[number]
    forms = [form for form in term.adaptive_forms() if form.preprocessing != term.preprocessing]
    if not forms:
        return sample
    features = sample.design[:, design.features[number]]
    every_row = np.arange(len(features))
    kept = every_row
    for form in forms:
        flat = flat_among(Matrix([features], len(features), makers=form.makers(0, 0)), every_row)
        if len(flat) <= MOST_FLAT * len(features):
            kept = np.setdiff1d(kept, flat)
    if len(kept) == len(features):
        return sample
    return sample.take(kept)


def _judged_points(sample: Sample) -> list[Judged]:
    responses = sample.response.reshape(len(sample.weights), -1)
    varying = np.flatnonzero(np.fmin.reduce(responses) < np.fmax.reduce(responses))
    if not len(varying):
        return []
    middles = (np.arange(JUDGING_POINTS) + 0.5) / JUDGING_POINTS
    judged = []
    for point in np.unique(varying[(middles * len(varying)).astype(int)]).tolist():
        rows = np.flatnonzero(~np.isnan(responses[:, point]))
        response = responses[rows, point]
        weights = sample.weights[rows]
        # In units of its range, so that no square can overflow.
        response = response / np.ptp(response)
        each_alone = eye_array(len(rows), format="csr")
        judged.append(Judged(point, rows, each_alone, response, np.sqrt(weights / weights.mean())))
    return judged


def _block_of(form: Term, term: Term, features: Array) -> Array:
    """The columns that this form of the term gives, from the term's own features."""
    if form.preprocessing != term.preprocessing:
        reading = Reading(np.arange(features.shape[1]), makers=tuple(form.makers(0, 0)))
        rows = Data(features).rows(reading)
        features = rows.transform(lambda block: block.scan(design=True).design, features.shape[1:])
    return features @ form.block()


def _columns(design: Design, number: int, block: Array, sample: Sample, judged: Judged) -> Columns:
    """``block`` holds the columns of the term of this ``number``, for all the sample's rows."""
    design = at_point(design, judged.point)
    root_weights = judged.root_weights[:, None]
    fixed = [root_weights[:, : int(design.fit_intercept)]]
    runs = []
    own_runs = []
    own_free = []
    for k, term in enumerate(design.terms):
        values = block if k == number else sample.design[:, design.features[k]] @ term.block()
        values = root_weights * (judged.averaging @ values[judged.rows])
        first = 0
        for described in term.penalties():
            penalty = described.penalty
            of_run = values[:, first : first + len(penalty.free)]
            first += len(penalty.free)
            if k == number:
                own_free.append(of_run @ penalty.free)
                own_runs.append(of_run @ penalty.inverse)
            else:
                fixed.append(of_run @ penalty.free)
                if len(penalty.root):
                    runs.append(of_run @ penalty.inverse)
    columns = Columns(orthonormal(np.hstack(fixed)), [], [])
    runs = [columns.beyond_fixed(each) for each in runs]

    # Forms differ in what they leave unpenalised. So that they can be compared, it is a run too.
    free = np.hstack(own_free)
    free = orthonormal(columns.beyond_fixed(free), np.linalg.norm(free, axis=0))
    if free.size:
        runs.append(free)
    own = list(range(len(runs), len(runs) + len(own_runs)))
    runs += [columns.beyond_fixed(each) for each in own_runs]
    return Columns(columns.fixed, runs, own)


def _fit(columns: Columns, judged: Judged) -> tuple[Array, float]:
    """The weighted fitted values, and the errors' variance."""
    model = columns.model(judged)
    variance = model.settle().variance
    target = judged.root_weights * judged.response
    penalised = np.hstack(columns.runs) @ model.coefficients()
    return target - columns.beyond_fixed(target) + penalised, variance


def _as_independent(columns: Columns, judged: Judged, clusters: list[Clustering]) -> Judged:
    """Averaged within the groups or along the time, whichever shows more dependence."""
    pulled = _without_outliers(columns, judged)
    residuals = pulled.root_weights * pulled.response - _fit(columns, pulled)[0]
    directions = orthonormal(np.hstack([columns.runs[k] for k in columns.own]))
    scores = residuals[:, None] * directions
    lengths = [run_length(scores, each.clusters[judged.rows]) for each in clusters]
    if max(lengths) == 1:
        return judged
    strongest = clusters[int(np.argmax(lengths))].of_rows(judged.rows)
    averaging, weights = pooled(strongest, max(lengths), judged.root_weights**2)
    response = averaging @ judged.response
    return Judged(judged.point, judged.rows, averaging, response, np.sqrt(weights / weights.mean()))


def _without_outliers(columns: Columns, judged: Judged) -> Judged:
    """Each response is held within some standard deviations of its fit, as in Huber's estimate."""
    weighted = judged.root_weights * judged.response
    pulled = judged
    for _ in range(MAX_PULLS):
        fitted, variance = _fit(columns, pulled)
        target = pulled.root_weights * pulled.response
        residuals = (weighted - fitted) / judged.root_weights
        centre = np.median(residuals)
        spread = np.median(np.abs(residuals - centre)) / NORMAL_MEDIAN
        # With few rows, the residuals are much smaller than the errors.
        mean_square = np.mean((target - fitted) ** 2)
        if mean_square > 0:
            spread *= np.sqrt(variance / mean_square)
        reach = OUTLYING * spread
        excess = residuals - residuals.clip(centre - reach, centre + reach)
        response = judged.response - excess
        # If most responses are tied, they show no spread by which to judge the others.
        if reach == 0 or np.abs(response - pulled.response).max() < spread:
            break
        pulled = judged._replace(response=response)
    return pulled


def _evidence(roots: Array, scales: Array, root: Array, ridge: Ridge) -> tuple[Array, Array]:
    """Each piece's fitted roughness, in units of the prior's, and its degrees of freedom."""
    roughness = np.square(roots @ solve_triangular(root, ridge.coef)).sum(axis=1)
    dfs = (np.square(roots @ solve_triangular(root, ridge.axes)) @ ridge.influences).sum(axis=1)
    return roughness * ridge.smoothing / ridge.variance, dfs / scales


def _moved(scales: Array, roughness: Array, dfs: Array, pieces: Pieces) -> Array:
    """MacKay's rule, which leaves λ about right."""
    width = max(NEIGHBOURHOOD * len(scales), LEAST_NEIGHBOURHOOD)
    ends = "wrap" if pieces.periodic else "reflect"
    roughness = gaussian_filter1d(roughness, width, mode=ends)
    dfs = gaussian_filter1d(dfs, width, mode=ends)
    moved = np.divide(roughness, dfs, out=np.zeros_like(dfs), where=dfs > 0)
    if not moved.any():
        return scales
    return moved + FLOOR * moved.mean()


def _with_local_scales(even: Candidate) -> Candidate:
    """The scales are such that one λ suits the penalty both with them and without.

    The candidate's models are changed.
    """
    term = even.term
    pieces = term.pieces()
    pairs = zip(pieces, term.penalties(), strict=True)
    roots = [each.in_terms_of(described.penalty) for each, described in pairs]
    scales = [np.ones(len(each.roots)) for each in pieces]
    even_smoothing = np.array([model.smoothing for model in even.models])
    for _ in range(ROUNDS):
        for k, of_run in enumerate(even.own):
            evidence = [
                _evidence(roots[k], scales[k], model.roots[of_run], model.update(of_run))
                for model in even.models
            ]
            roughness, dfs = np.sum(evidence, axis=0)
            scales[k] = _moved(scales[k], roughness, dfs, pieces[k])
            root = scaled_root(roots[k], scales[k])
            for model in even.models:
                model.reshape(of_run, root)
    criterion = sum(model.settle().criterion for model in even.models)
    ratios = even_smoothing / [model.smoothing for model in even.models]
    factors = np.exp(np.log(ratios).mean(axis=0))[even.own]
    scaled = tuple(factor * values for factor, values in zip(factors, scales, strict=True))
    return even._replace(term=term.with_local_scales(scaled), criterion=criterion)


def _adapted(design: Design, number: int, sample: Sample, clusters: list[Clustering]) -> Term:
    term = design.terms[number]
    features = sample.design[:, design.features[number]]
    block = features @ term.block()
    judged = []
    for point in _judged_points(sample):
        columns = _columns(design, number, block, sample, point)
        if clusters and columns.n_residuals >= MIN_RESIDUALS:
            point = _as_independent(columns, point, clusters)
            columns = _columns(design, number, block, sample, point)
        if columns.n_residuals >= MIN_RESIDUALS:
            judged.append(_without_outliers(columns, point))
    if not judged:
        return term

    def candidate(form: Term) -> Candidate:
        block = _block_of(form, term, features)
        models = []
        for point in judged:
            columns = _columns(with_term(design, number, form), number, block, sample, point)
            models.append(columns.model(point))
        criterion = sum(model.settle().criterion for model in models)
        return Candidate(form, models, columns.own, criterion)

    to_beat = candidate(term).criterion - MARGIN
    best = term
    least = np.inf
    for form in term.adaptive_forms():
        try:
            even = candidate(form)
        except FlatSpectrumError:
            # Most rows cannot be preprocessed in this way, so it is no candidate.
            continue
        local = _with_local_scales(even)
        credited = even.criterion - CREDITED * (even.criterion - local.criterion)
        if credited < to_beat and local.criterion < least:
            best = local.term
            least = local.criterion
    return best


def adapt(rows: Rows, design: Design) -> Design:
    """The design with those choices made. The ``rows`` are set to read it."""
    for number, term in enumerate(design.terms):
        if not term.is_adaptive:
            continue
        sample = _without_flat_rows(_sample(rows, design), design, number)
        chosen = _adapted(design, number, sample, clusterings(rows, sample.indices))
        design = with_term(design, number, chosen)
        if chosen.preprocessing != term.preprocessing:
            before = rows.reading
            reading = reading_for(design.terms, before.missing, before.n_jobs)
            rows.reread(replace(reading, n_responses=before.n_responses))
            rows.known_glimpse = None
    return design

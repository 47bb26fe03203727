"""The loops of ``src_c/fits``, each over a stack of fits on the same rows, without the GIL.

An array with a first axis for the fits is a stack. Rows are padded with zeros, by ``pad``.
"""
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, log10
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from fqrc._kernels.dispatch cimport FQ_PAD, active, fq_kernels

import sys
import threading

import numpy as np

from fqrc._kernels.workers import check_halt


cdef extern from "fits/fits.h" nogil:
    enum:
        FQ_COLD, FQ_WARM, FQ_FOLLOWING, FQ_CLOSE, FQ_CAUTIOUS, FQ_HALTED, FQ_NO_MEMORY
    double FQ_FAR, FQ_ROUNDING

    ctypedef struct fq_rows:
        const fq_kernels *kernels
        const double *values
        int64_t n, size, width

    ctypedef struct fq_form:
        fq_rows rows
        const double *response
        const double *weights
        const double *leverage
        const double *transform
        const double *lengths
        const int64_t *classes
        const int64_t *members
        const int64_t *ends
        int64_t n_coefs, n_classes, n_near, max_steps
        int linear_term, large, stop
        double far, tolerance, work
        int (*halted)() noexcept nogil

    ctypedef struct fq_fit:
        double quantile, strength
        const double *curvature
        double *coef
        double *dual
        int64_t steps, pivots
        int rough, chained, walked, close, settled, through

    ctypedef struct fq_walker:
        pass

    ctypedef struct fq_errors:
        fq_rows rows
        const double *shares
        const double *influence
        const double *log_sizes
        const double *influence_gram
        double noise

    ctypedef struct fq_path:
        const double *halfway
        const double *scores
        const double *signals
        int64_t size

    void fq_posterior(
        const fq_path *, double, double, int64_t, int64_t, double, double *, double *, double *
    )
    int64_t FQ_GRAM_SCRATCH(int64_t)
    int64_t fq_padded(int64_t)
    fq_walker *fq_walker_for(fq_form *)
    void fq_walker_free(fq_walker *)
    void fq_descend(fq_form *, fq_fit *, int, fq_walker *)
    double fq_middle(const double *, int64_t, double *)
    double fq_typical(const double *, int64_t, double, double, double *)
    double fq_far(const double *, int64_t, double, double *)
    void fq_gram(const fq_rows *, const double *, double *, double *)
    double fq_cholesky(const fq_kernels *, double *, int64_t, int64_t, double *)
    void fq_invert(const fq_kernels *, const double *, int64_t, int64_t, double *)
    int fq_densities(
        const fq_errors *, const double *, const double *, const double *, double, double, double,
        double *, double *, double *,
    )

COLD, WARM, CLOSE, CAUTIOUS = FQ_COLD, FQ_WARM, FQ_CLOSE, FQ_CAUTIOUS
FAR, ROUNDING = FQ_FAR, FQ_ROUNDING
cdef char NATIVE = c"<" if sys.byteorder == "little" else c">"
_INTERRUPTION = threading.local()


cdef void *cells(array, int64_t count, bint floats) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void *data = view.buf
    cdef bint right = view.len == 8 * count and view.itemsize == 8 and <size_t>data % 8 == 0
    # HDF5's arrays spell out their byte order, even if it is the machine's.
    cdef char kind = view.format[view.format[0] in (c"=", NATIVE)]
    right &= kind == c"d" if floats else kind in (c"l", c"q")
    PyBuffer_Release(&view)
    if not right and count:
        raise ValueError(f"Cannot read {array.shape} {array.dtype} as {count} aligned numbers.")
    return data


cdef double *doubles(array, int64_t count) except? NULL:
    return <double *>cells(array, count, True)


cdef const int64_t *indices(array, int64_t count) except? NULL:
    return <const int64_t *>cells(array, count, False)


cdef as_doubles(values):
    array = np.ascontiguousarray(values, np.float64)
    return array if array.flags.aligned else array.copy()


cdef fq_rows rows_of(padded, int64_t size) except *:
    cdef int64_t n, width
    n, width = padded.shape
    if n == 0 or width == 0 or width % FQ_PAD or not 0 <= size <= width:
        raise ValueError(f"There must be rows, padded to a multiple of {FQ_PAD} columns.")
    return fq_rows(active(), doubles(padded, n * width), n, size, width)


def pad(matrix):
    """With zeros along the last axis, up to the kernels' width."""
    *others, size = matrix.shape
    padded = np.zeros((*others, max(FQ_PAD, fq_padded(size))))
    padded[..., :size] = matrix
    return padded


def middle(values):
    """The lower median."""
    cdef int64_t n = len(values)
    if not n:
        raise ValueError("There must be a value.")
    values, scratch = as_doubles(values), np.empty(n)
    return fq_middle(doubles(values, n), n, doubles(scratch, n))


def typical(values, double above=0, double centre=0):
    """The median distance from ``centre``, among those over ``above``; 0 if there are none."""
    cdef int64_t n = len(values)
    values, scratch = as_doubles(values), np.empty(n)
    return fq_typical(doubles(values, n), n, above, centre, doubles(scratch, n))


cdef int halted() noexcept with gil:
    try:
        PyErr_CheckSignals()
        check_halt()
    except BaseException as error:
        _INTERRUPTION.error = error
        return 1
    return 0


cdef fq_form form_of(form, stack) except *:
    cdef fq_form c
    c.rows = rows_of(form.padded, form.size)
    cdef int64_t n = c.rows.n
    c.response, c.weights = doubles(stack.response, n), doubles(form.weights, n)
    c.n_coefs, c.n_near, c.far = len(form.lengths), form.n_near, stack.far
    c.transform = doubles(form.transform, c.n_coefs * c.rows.size)
    c.lengths = doubles(form.lengths, c.n_coefs)
    c.linear_term, c.large = form.linear_term, form.classes is not None
    c.leverage = doubles(form.leverage, n)
    if c.large:
        c.n_classes = len(form.classes.ends)
        c.classes, c.members = indices(form.classes.of_rows, n), indices(form.classes.members, n)
        c.ends = indices(form.classes.ends, c.n_classes)
    c.halted, c.work, c.stop = halted, 0, 0
    return c


def descend(
    form, stack, starts, int how, bint rough, bint walk, double tolerance, int max_steps
):
    """Solve a ``Stack`` of fits in a ``Canonical`` form.

    Those beyond the ``starts`` follow the last.
    Returns the coefficients, the duals, and six rows of notes: each fit's steps; its pivots;
    whether it was walked to; whether it came close by Newton's steps; whether it settled there; and
    whether its start passed through every row.
    """
    cdef fq_form c = form_of(form, stack)
    cdef int64_t k
    cdef int64_t count = len(stack.quantiles)
    cdef int64_t given = len(starts)
    cdef int64_t n = c.rows.n
    cdef int64_t width = c.rows.width
    if how == FQ_CLOSE and not c.large:
        raise ValueError("Only a large problem is screened.")
    c.tolerance = tolerance
    c.max_steps = max_steps

    quantiles = as_doubles(stack.quantiles)
    strengths = as_doubles(stack.strengths)
    curvatures = pad(form.curvatures(stack))
    coefs = np.zeros((count, width))
    coefs[:given, : c.rows.size] = starts
    duals = np.empty((count, n))
    notes = np.empty((count, 6), dtype=np.int64)
    cdef const double *each_quantile = doubles(quantiles, count)
    cdef const double *each_strength = doubles(strengths, count)
    cdef int64_t *noted = <int64_t *>indices(notes, 6 * count)
    cdef fq_fit fit
    fit.curvature = doubles(curvatures, count * width)
    fit.coef = doubles(coefs, count * width)
    fit.dual = doubles(duals, count * n)
    fit.rough = rough
    fit.chained = count > 1

    cdef fq_walker *walker = NULL
    with nogil:
        if walk and c.rows.size:
            walker = fq_walker_for(&c)
        for k in range(count):
            if c.stop:
                break
            if k >= max(given, 1):
                memcpy(fit.coef, fit.coef - width, width * sizeof(double))
                how = FQ_FOLLOWING
            fit.quantile = each_quantile[k]
            fit.strength = each_strength[k]
            fq_descend(&c, &fit, how, walker)
            noted[:6] = [fit.steps, fit.pivots, fit.walked, fit.close, fit.settled, fit.through]
            noted += 6
            fit.curvature += width
            fit.coef += width
            fit.dual += n
        fq_walker_free(walker)
    if c.stop == FQ_NO_MEMORY:
        raise MemoryError()
    if c.stop:
        raise vars(_INTERRUPTION).pop("error")
    return coefs[:, : c.rows.size], duals, notes.T


def losses(residuals, weights, duals, quantiles, double least_far):
    """Return the duals moved inside their bounds, and five figures for each fit.

    They are the distance at which residuals are capped, and the weighted check loss; and with the
    cap, that loss, the absolute residuals, and the loss's excess over the dual's tangents.
    """
    cdef int64_t i, k, count = len(quantiles), n = len(weights)
    residuals, duals, quantiles = as_doubles(residuals), as_doubles(duals), as_doubles(quantiles)
    inside, figures = np.empty((count, n)), np.empty((5, count))
    cdef const double *r = doubles(residuals, count * n)
    cdef const double *a = doubles(duals, count * n)
    cdef const double *w = doubles(weights, n)
    cdef const double *levels = doubles(quantiles, count)
    cdef double *out = doubles(inside, count * n)
    cdef double *sums = doubles(figures, 5 * count)
    cdef double near, pull, far, whole, capped, absolute, excess, quantile
    with nogil:
        for k in range(count):
            far, quantile = fq_far(r, n, least_far, out), levels[k]
            whole = capped = absolute = excess = 0
            for i in range(n):
                out[i] = min(max(a[i], w[i] * (quantile - 1)), w[i] * quantile)
                pull = w[i] * (quantile - (r[i] < 0))
                near = min(max(r[i], -far), far)
                whole += pull * r[i]
                capped += pull * near
                absolute += w[i] * fabs(near)
                excess += (pull - out[i]) * near
            sums[k], sums[count + k], sums[2 * count + k] = far, whole, capped
            sums[3 * count + k], sums[4 * count + k] = absolute, excess
            r, a, out = r + n, a + n, out + n
    return inside, figures


def grams(padded, int64_t size, weights):
    """The rows' Gram matrix under each row of ``weights``, padded as the rows are."""
    cdef fq_rows rows = rows_of(padded, size)
    cdef int64_t k, count = len(weights), width = rows.width
    weights, scratch = as_doubles(weights), np.empty(FQ_GRAM_SCRATCH(width))
    found = np.empty((count, width, width))
    cdef const double *w = doubles(weights, count * rows.n)
    cdef double *room = doubles(scratch, FQ_GRAM_SCRATCH(width))
    cdef double *out = doubles(found, count * width * width)
    with nogil:
        for k in range(count):
            fq_gram(&rows, w + k * rows.n, room, out + k * width * width)
    return found


cdef squares(matrices):
    count, size, _ = matrices.shape
    padded = np.zeros((count, fq_padded(size), fq_padded(size)))
    padded[:, :size, :size] = matrices
    return padded


def cholesky(matrices):
    """Lower factors of a stack of semi-definite matrices, with zeros for a pivot that is lost.

    Also returns, for each, the least share of a diagonal entry that its pivot kept.
    """
    cdef int64_t k, count = len(matrices), size = matrices.shape[1], width = fq_padded(size)
    lower, shares, scratch = squares(matrices), np.empty(count), np.empty(2 * width)
    cdef double *out = doubles(lower, count * width * width)
    cdef double *least = doubles(shares, count)
    cdef double *room = doubles(scratch, 2 * width)
    with nogil:
        for k in range(count):
            least[k] = fq_cholesky(active(), out + k * width * width, size, width, room)
    return lower[:, :size, :size], shares


def invert(lower):
    """The inverses of a stack of lower triangular matrices. A zero pivot gives a row of zeros."""
    cdef int64_t k, count = len(lower), size = lower.shape[1], width = fq_padded(size)
    padded, inverses = squares(lower), np.empty((count, width, width))
    cdef const double *given = doubles(padded, count * width * width)
    cdef double *out = doubles(inverses, count * width * width)
    with nogil:
        for k in range(count):
            fq_invert(active(), given + k * width * width, size, width, out + k * width * width)
    return inverses[:, :size, :size]


def densities(shared, double noise, fitted, residuals, resolutions, quantiles, window_shares):
    """For each fit: the model's densities, the blended ones, and the Gram matrix of those.

    ``shared`` is a ``density.Sizes``.
    """
    cdef fq_errors errors
    errors.rows = rows_of(shared.padded, shared.rank)
    cdef int64_t k, count = len(quantiles), n = errors.rows.n, width = errors.rows.width
    errors.shares, errors.influence = doubles(shared.shares, n), doubles(shared.influence, n)
    errors.log_sizes, errors.noise = doubles(shared.log_sizes, n), noise
    errors.influence_gram = doubles(shared.influence_gram, width * width)
    ordered, settings = np.sort(fitted), np.array([resolutions, quantiles, window_shares], float)
    found, hessians = np.empty((2, count, n)), np.empty((count, width, width))
    cdef const double *values = doubles(fitted, count * n)
    cdef const double *in_order = doubles(ordered, count * n)
    cdef const double *r = doubles(residuals, count * n)
    cdef const double *given = doubles(settings, 3 * count)
    cdef double *model = doubles(found, 2 * count * n)
    cdef double *out = doubles(hessians, count * width * width)
    cdef bint whole = True
    with nogil:
        for k in range(count):
            whole &= fq_densities(
                &errors, values + k * n, in_order + k * n, r + k * n,
                given[k], given[count + k], given[2 * count + k],
                model + k * n, model + (count + k) * n, out + k * width * width,
            )
    if not whole:
        raise MemoryError
    return found[0], found[1], hessians[:, : shared.rank, : shared.rank]


def posterior(
    halfway, scores, dispersions, double unseen, decades, double per_decade, double prior_cap
):
    """For each fit: its path's halfway values and scores, with 0 for those under the share
    ``unseen``; the table of ``fq_posterior``; the fits; and the mean of 1 / (halfway + λ).

    A grid reaches so many ``decades`` below its least halfway value, and above its greatest. One
    that is shorter than the others repeats its last value, with no probability.
    """
    cdef int64_t j, k, count = len(halfway), size = halfway.shape[1], n_values = 2
    cdef double rough = decades[0], smooth = decades[1], most, least
    given, ends = np.array([halfway, scores, scores], dtype=np.float64), np.empty((count, 2))
    dispersions = as_doubles(dispersions)
    counts = np.full(count, 2, dtype=np.int64)
    cdef int64_t *own = <int64_t *>indices(counts, count)
    cdef double *h = doubles(given, 3 * count * size)
    cdef double *b = h + count * size
    cdef double *signals = b + count * size
    cdef double *span = doubles(ends, 2 * count)
    cdef const double *c = doubles(dispersions, count)
    for k in range(count):
        most = 0
        for j in range(k * size, (k + 1) * size):
            most = max(most, h[j])
        least = most
        for j in range(k * size, (k + 1) * size):
            if h[j] > unseen * most:
                least = min(least, h[j])
            else:
                h[j] = b[j] = 0
            signals[j] = b[j] / h[j] * (b[j] / c[k]) if h[j] > 0 and c[k] > 0 else 0
        span[2 * k] = (log10(least) if most > 0 else 0) - rough
        span[2 * k + 1] = (log10(most / least) if most > 0 else 0) + rough + smooth
        if span[2 * k + 1] < 1000:
            own[k] = <int64_t>(span[2 * k + 1] * per_decade + 1.5)
        n_values = max(n_values, own[k])
    tables, fits = np.empty((count, 4, n_values)), np.empty((count, n_values, size))
    means = np.empty((count, size))
    cdef double *table = doubles(tables, 4 * count * n_values)
    cdef double *out = doubles(fits, count * n_values * size)
    cdef double *mean = doubles(means, count * size)
    cdef fq_path path
    with nogil:
        for k in range(count):
            path = fq_path(h + k * size, b + k * size, signals + k * size, size)
            fq_posterior(
                &path, span[2 * k], span[2 * k + 1] / (own[k] - 1), own[k], n_values, prior_cap,
                table + 4 * k * n_values, out + k * n_values * size, mean + k * size,
            )
    return given[0], given[1], tables, fits, means

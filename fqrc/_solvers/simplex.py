"""Run one linear program in HiGHS, within a budget of work, and never past an interruption."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import highspy
import numpy as np

from fqrc._kernels.workers import halt_of_this_thread, is_worker
from fqrc._types import Array

# Work is counted as pivots times the matrix's entries, at a nanosecond or two each. HiGHS cannot
# hear Ctrl-C, so it is given this much at a time, but no fewer pivots than repay a restart.
SLICE_WORK, MIN_SLICE_PIVOTS = 5e7, 50
# A program that takes more pivots than this for each row and column is cycling.
PIVOTS_PER_LINE = 20
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    # The rows and columns are scaled already.
    "simplex_scale_strategy": 0,
}
LOWER, UPPER, BASIC = range(3)
_STATUSES = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")], object
)
_LOCAL = threading.local()


class Program(NamedTuple):
    """Minimise cost'x, with lower ≤ x ≤ upper and Ax = rhs.

    Column j of A has ``values`` in the ``rows``, from ``starts[j]`` to ``starts[j + 1]``.
    ``basis`` is a guess, if any: LOWER, UPPER or BASIC for each column, and then for each row.
    """

    cost: Array
    lower: Array
    upper: Array
    rhs: Array
    starts: Array
    rows: Array
    values: Array
    basis: Array | None = None


class Vertex(NamedTuple):
    """The optimal x, the equations' multipliers, and the basic columns."""

    values: Array
    multipliers: Array
    basic: Array


class Outcome(NamedTuple):
    """``vertex`` is None if HiGHS failed, or used up its budget."""

    vertex: Vertex | None
    pivots: int


def _instance() -> highspy.Highs:
    """One for each thread: making it costs as much as a small solve."""
    if not hasattr(_LOCAL, "highs"):
        highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise RuntimeError(
                    f"HiGHS {highs.version()} refuses {name}={value!r}. Upgrade highspy."
                )
        _LOCAL.highs = highs
    # No basis or random state may pass from one program to the next.
    _LOCAL.highs.clearModel()
    return _LOCAL.highs


def _load(program: Program, threads: int) -> highspy.Highs | None:
    highs, n_columns = _instance(), len(program.cost)
    statuses = [
        highs.setOptionValue("threads", threads),
        highs.passModel(
            n_columns,
            len(program.rhs),
            len(program.values),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            program.cost,
            program.lower,
            program.upper,
            program.rhs,
            program.rhs,
            program.starts.astype(np.int32),
            program.rows.astype(np.int32),
            program.values,
            np.zeros(n_columns, np.int32),
        ),
    ]
    if program.basis is not None:
        basis, guess = highspy.HighsBasis(), _STATUSES[program.basis].tolist()
        basis.col_status, basis.row_status = guess[:n_columns], guess[n_columns:]
        basis.valid, basis.alien = True, False
        statuses.append(highs.setBasis(basis))
    return None if highspy.HighsStatus.kError in statuses else highs


def _run(program: Program, most_pivots: int, threads: int, halt: threading.Event) -> Outcome:
    most_pivots = min(most_pivots, 1000 + PIVOTS_PER_LINE * (len(program.cost) + len(program.rhs)))
    at_a_time, pivots = max(MIN_SLICE_PIVOTS, int(SLICE_WORK / len(program.values))), 0
    highs = _load(program, threads)
    while highs is not None and pivots < most_pivots and not halt.is_set():
        allowed = min(at_a_time, most_pivots - pivots)
        highs.setOptionValue("simplex_iteration_limit", allowed)
        failed = highs.run() == highspy.HighsStatus.kError
        if highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
            pivots += allowed
            continue
        if failed or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        pivots += highs.getInfoValue("simplex_iteration_count")[1]
        status, basic = highs.getBasicVariables()
        if status == highspy.HighsStatus.kError:
            break
        solution, basic = highs.getSolution(), np.asarray(basic)
        values, multipliers = np.array(solution.col_value), np.array(solution.row_dual)
        return Outcome(Vertex(values, multipliers, basic[basic >= 0]), pivots)
    return Outcome(None, pivots)


def solve_program(program: Program, most_pivots: int) -> Outcome:
    """HiGHS runs in one of fqrc's own threads, never in the caller's.

    A thread's first HiGHS run fixes the size of its scheduler, and HiGHS then refuses any
    model there that asks for another. The caller's scheduler must be left to the caller's
    models. Resetting it would not do: that crashes a model whose callback made this fit.
    """
    if is_worker():
        return _run(program, most_pivots, 1, halt_of_this_thread())
    # A fork copies the executor but not its thread.
    if getattr(_LOCAL, "process", None) != os.getpid():
        _LOCAL.helper = ThreadPoolExecutor(1, thread_name_prefix="fqrc-highs")
        _LOCAL.process = os.getpid()
    halt = threading.Event()
    try:
        running = _LOCAL.helper.submit(_run, program, most_pivots, 1, halt)
    except RuntimeError:
        # No thread is to be had, as when Python is exiting. Zero accepts any scheduler.
        _LOCAL.process = None
        return _run(program, most_pivots, 0, halt)
    try:
        return running.result()
    except BaseException:
        halt.set()
        wait([running])
        raise

"""Run one linear program in HiGHS, within a budget of work, and never past an interruption."""

from collections import deque
from typing import NamedTuple

import highspy
import numpy as np

from fqrc._kernels.workers import check_halt, in_workers, is_worker
from fqrc._types import Array

# Work is counted as pivots times the matrix's entries, at a nanosecond or two each. HiGHS cannot
# hear Ctrl-C, so it is given this much at a time.
SLICE_WORK = 5e7
# Fewer pivots at a time than this would not repay a restart.
MIN_SLICE_PIVOTS = 50
# A program that takes more pivots than this for each row and column, and so many more, is cycling.
PIVOTS_PER_LINE = 20
SPARE_PIVOTS = 1000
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
# Making a solver costs as much as a small solve, so those that no thread is using are kept.
_IDLE: deque[highspy.Highs] = deque()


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


def _idle_solver() -> highspy.Highs:
    try:
        return _IDLE.pop()
    except IndexError:
        highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise RuntimeError(
                f"HiGHS {highs.version()} refuses {name}={value!r}. Upgrade highspy."
            )
    return highs


def _load(highs: highspy.Highs, program: Program) -> bool:
    """Whether HiGHS took the program."""
    n_columns = len(program.cost)
    # Outside fqrc's own threads, 0 accepts whatever scheduler the thread has.
    threads = 1 if is_worker() else 0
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
        guess = _STATUSES[program.basis].tolist()
        basis = highspy.HighsBasis()
        basis.col_status = guess[:n_columns]
        basis.row_status = guess[n_columns:]
        basis.valid = True
        basis.alien = False
        statuses.append(highs.setBasis(basis))
    return highspy.HighsStatus.kError not in statuses


def _vertex(highs: highspy.Highs) -> Vertex | None:
    status, basic = highs.getBasicVariables()
    if status == highspy.HighsStatus.kError:
        return None
    basic = np.asarray(basic)
    solution = highs.getSolution()
    return Vertex(np.array(solution.col_value), np.array(solution.row_dual), basic[basic >= 0])


def _pivot(highs: highspy.Highs, program: Program, most_pivots: int) -> Outcome:
    """Run a loaded program in slices, between which a halt is heard."""
    cycling = SPARE_PIVOTS + PIVOTS_PER_LINE * (len(program.cost) + len(program.rhs))
    most_pivots = min(most_pivots, cycling)
    at_a_time = max(MIN_SLICE_PIVOTS, int(SLICE_WORK / len(program.values)))
    pivots = 0
    while pivots < most_pivots:
        check_halt()
        allowed = min(at_a_time, most_pivots - pivots)
        highs.setOptionValue("simplex_iteration_limit", allowed)
        failed = highs.run() == highspy.HighsStatus.kError
        if highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
            pivots += allowed
            continue
        if failed or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        pivots += highs.getInfoValue("simplex_iteration_count")[1]
        return Outcome(_vertex(highs), pivots)
    return Outcome(None, pivots)


def _run(program: Program, most_pivots: int) -> Outcome:
    highs = _idle_solver()
    try:
        if not _load(highs, program):
            return Outcome(None, 0)
        return _pivot(highs, program, most_pivots)
    finally:
        # No basis or random state may pass from one program to the next.
        highs.clearModel()
        _IDLE.append(highs)


def solve_program(program: Program, most_pivots: int) -> Outcome:
    """HiGHS runs in one of fqrc's own threads, which ends with the run.

    A thread's first HiGHS run fixes the size of its scheduler, and HiGHS then refuses any
    model there that asks for another. The caller's scheduler must be left to the caller's
    models. Resetting it would not do: that crashes a model whose callback made this fit.
    """
    if is_worker():
        return _run(program, most_pivots)
    return in_workers(lambda each: _run(each, most_pivots), [program], n_threads=1)[0]

"""How a user describes the columns of a table."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Curve:
    """Columns that hold one curve, as an item of ``terms``.

    An option left at None takes the estimator's value.

    Parameters
    ----------
    columns : str, slice, or sequence of int or str
        The curve's columns, in the order of its grid. Integers are positions. A slice
        of names includes both ends. One name stands for a column of fixed-size lists,
        or for all the columns under that name in a MultiIndex.
    name : str, optional
        The key in ``slopes_``. By default ``"curve0"``, ``"curve1"`` and so on.
    grid : array, optional
        The position of each column.
    n_interior_knots, degree, penalty_order, n_fourier : int, optional
        As for the estimator.
    smoothing : float, optional
        A fixed λ for this curve.

    Examples
    --------
    >>> Curve(slice(0, 24), name="temperature", grid=range(24)).name
    'temperature'
    """

    columns: Any
    name: str | None = None
    grid: ArrayLike | None = None
    _: KW_ONLY
    n_interior_knots: int | None = None
    degree: int | None = None
    penalty_order: int | None = None
    smoothing: float | None = None
    n_fourier: int | None = None


@dataclass(frozen=True, eq=False)
class Scalars:
    """Columns that each get one unpenalised coefficient, as an item of ``terms``.

    Parameters
    ----------
    columns : int, str, slice, or sequence of int or str
        Integers are positions. A slice of names includes both ends.

    Examples
    --------
    >>> Scalars(["holiday", "year"])
    Scalars(columns=['holiday', 'year'])
    """

    columns: Any

"""Weighted draws in constant time."""

from numpy.typing import ArrayLike

from fqrc._checks import check_integer, check_weights, make_generator, no_weight
from fqrc._inputs.numbers import finite_array
from fqrc._kernels import alias
from fqrc._types import Array, Seed


class AliasSampler:
    """Draw row numbers with replacement, in O(1) a draw after O(n) set-up.

    Parameters
    ----------
    weights : array of shape (n,)
        Non-negative, and not all zero. They need not sum to 1.

    Examples
    --------
    >>> AliasSampler([0.0, 3.0, 0.0]).draw(4, random_state=0)
    array([1, 1, 1, 1])
    """

    def __init__(self, weights: ArrayLike) -> None:
        checked = finite_array("weights", weights, 1)
        check_weights("weights", checked)
        if not checked.any():
            raise no_weight("weights")
        self._table = alias.make_table(checked.copy())

    def draw(self, size: int, random_state: Seed = None) -> Array:
        """Draw row numbers with replacement, in proportion to the weights.

        Parameters
        ----------
        size : int
            The number of draws.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        array of int, of shape (size,)
        """
        uniforms = make_generator(random_state).random((check_integer("size", size, 0), 2))
        return alias.draw(*self._table, uniforms)

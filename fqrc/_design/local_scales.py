"""A penalty whose strength varies from place to place.

A roughness penalty is an integral, and so a sum over the pieces between the knots. With a local
scale sₖ for each piece it becomes  Σₖ (roughness of piece k) / sₖ.  Read as a prior, sₖ is the
variance of the roughness there. `fqrc/_fitting/adaptation.py` estimates the scales.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fqrc._design.basis import SplineBasis, quadrature
from fqrc._inputs.numbers import finite_array
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array


class Pieces(NamedTuple):
    """A penalty's root, of shape (pieces, rows, coefficients). Piece k adds |roots[k] θ|² to it.

    If they are ``periodic``, the last piece is next to the first.
    """

    roots: Array
    periodic: bool = False

    def in_terms_of(self, penalty: Penalty) -> Array:
        """The roots as functions of u = root θ, in which the even penalty is |u|²."""
        return self.roots @ penalty.inverse


def roots_by_piece(basis: SplineBasis, order: int) -> Array:
    """Of the integral of the squared derivative of this order."""
    nodes, weights = quadrature(basis._breaks, basis.degree + 1 - order)
    derivatives = basis._dense(nodes, order).reshape(*nodes.shape, basis.n_basis)
    return np.sqrt(weights)[..., None] * derivatives * basis._length ** (0.5 - order)


def scaled_root(roots: Array, scales: Array) -> Array:
    """A square triangular root of the sum of the pieces, each divided by its scale."""
    weighted = roots / np.sqrt(scales)[:, None, None]
    return np.asarray(np.linalg.qr(weighted.reshape(-1, roots.shape[-1]), mode="r"))


def with_scales(penalty: Penalty, pieces: Pieces, scales: Array) -> Penalty:
    """Its null space is that of the even ``penalty``."""
    root = scaled_root(pieces.in_terms_of(penalty), scales)
    inverse = solve_triangular(root, penalty.inverse.T, trans="T").T
    return Penalty(root @ penalty.root, inverse, penalty.free)


def check_scales(saved: Any, pieces: list[Pieces]) -> tuple[Array, ...]:
    """Those of a saved term: an array for each of its penalties."""
    scales = tuple(finite_array("local_scales", values, 1) for values in saved)
    matching = [len(values) for values in scales] == [len(each.roots) for each in pieces]
    if not (matching and all((values > 0).all() for values in scales)):
        raise ValueError("a curve's local scales do not match its knots")
    return scales

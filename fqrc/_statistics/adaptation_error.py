"""The error that comes of letting the data choose a penalty's local scales.

The sandwich takes the scales as known. Where they are small the fit can hardly move, so its band
would be narrow even if a weak effect had been taken for none. The same scores give a second fit,
under the even penalty. The variance of the difference between the two is counted as error, so a
band is nowhere much narrower than the even fit's noise.
"""

import numpy as np
from scipy.linalg import solve_triangular

from fqrc._statistics.smoother import Smoother
from fqrc._types import Array


def change_of_influence(smoother: Smoother) -> Array | None:
    """For each fit, the map from b to the even fit less the adaptive one; None if they are one."""
    design = smoother.model.workspace.design
    frame = smoother.frame
    even_roots = {}
    for number, part in enumerate(design.parts):
        if part.even is not None:
            even_roots[number] = part.even.root @ frame.transform[part.coefficients]
    if not even_roots:
        return None
    others = ~np.isin(frame.owners, list(even_roots))
    influences = []
    for k, smoothing in enumerate(smoother.smoothing):
        stacked = [
            smoother.quadratic.hessian_roots[k],
            np.diag(np.sqrt(smoother.penalties[k] * others)),
        ]
        stacked += [np.sqrt(smoothing[number]) * root for number, root in even_roots.items()]
        triangle = np.linalg.qr(np.vstack(stacked), mode="r")
        half = solve_triangular(triangle, np.eye(len(triangle)))
        influences.append(frame.transform @ half @ half.T)
    return np.array(influences) - smoother.influence()

"""The simulation and the data of Yan, Li and Niu (2022)."""

from fqrc.datasets._beijing import Beijing, load_beijing
from fqrc.datasets._simulation import Curves, make_curves

__all__ = ["Beijing", "Curves", "load_beijing", "make_curves"]

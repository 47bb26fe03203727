"""A spectrum: a fine, adaptive curve under a ridge, which is preprocessed in each pass."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from fqrc._design.curve import Curve
from fqrc._design.curve_term import CurveTerm
from fqrc._design.preprocessing import (
    CANDIDATES,
    WINDOW,
    Steps,
    check_steps,
    has_derivative,
    step_makers,
)
from fqrc._design.term import Context, Description, Picture, Term
from fqrc._rows.reading import Maker

# Enough for the bands of a near-infrared spectrum, which are about a hundredth of its range wide.
RIDGE_KNOTS = 100
# The estimator's options for curves are not a spectrum's, which starts from the default form.
_PLAIN_FORM = {
    "n_interior_knots": None,
    "degree": 3,
    "penalty_order": 2,
    "n_fourier": None,
    "period": None,
    "discrete": False,
}


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Description):
    """Columns that hold one spectrum, as an item of ``terms``.

    It is a curve with a fine basis and an adaptive ridge penalty, unless the data is fitted about
    as well by the default smooth slope. Its slope is that of the preprocessed spectrum. Of the
    estimator's options for curves it takes only ``grid`` and ``smoothing``.

    Parameters
    ----------
    columns : str, slice, or sequence of int or str
        As for ``Curve``.
    name : str, optional
        The key in ``slopes_`` and ``preprocess_``. By default the one name in ``columns``, or else
        ``"spectrum0"``, ``"spectrum1"`` and so on.
    grid : array, optional
        The wavelength, or other position, of each column.
    preprocess : "auto" or sequence of {"snv", "d1", "d2"}, default="auto"
        Steps that are applied in order to each row, once its gaps are filled. ``"snv"`` gives it a
        mean of 0 and a standard deviation of 1. ``"d1"`` and ``"d2"`` take its first and second
        derivative, from a quadratic through 11 readings. ``"auto"`` chooses one of seven sequences.

    Examples
    --------
    >>> Spectrum(slice(0, 100), name="nir", preprocess=("snv", "d1")).preprocess
    ('snv', 'd1')
    """

    columns: Any
    name: str | None = None
    grid: ArrayLike | None = None
    _: KW_ONLY
    preprocess: Any = "auto"

    def _terms(self, context: Context) -> list[Term]:
        name = self.name
        if name is None and not isinstance(self.columns, str):
            name = f"spectrum{sum(isinstance(term, SpectrumTerm) for term in context.terms)}"
        plain = replace(context, defaults=context.defaults | _PLAIN_FORM)
        (curve,) = Curve(self.columns, name, self.grid, adaptive=True)._terms(plain)
        settled = {field.name: getattr(curve, field.name) for field in fields(curve)}
        if isinstance(self.preprocess, str) and self.preprocess == "auto":
            return [SpectrumTerm(**settled, chooses_steps=True)]
        steps = check_steps(curve.name, self.preprocess, len(curve.columns))
        return [SpectrumTerm(**settled, steps=steps)]


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumTerm(CurveTerm):
    kind = "spectrum"

    steps: Steps = ()
    chooses_steps: bool = False

    def makers(self, first: int, made: int) -> list[Maker]:
        return [maker._replace(source=first, target=first) for maker in self._step_makers]

    @cached_property
    def _step_makers(self) -> list[Maker]:
        return step_makers(self.steps, self.grid, 0)

    @property
    def preprocessing(self) -> Steps:
        return self.steps

    def adaptive_forms(self) -> list[Term]:
        ridge = replace(self._with_knots(RIDGE_KNOTS), penalty_order=0)
        if not self.chooses_steps:
            return [ridge]
        # A derivative whose window is the whole spectrum keeps only two numbers of it.
        is_long = len(self.grid) > WINDOW
        usable = [steps for steps in CANDIDATES if is_long or not has_derivative(steps)]
        return [replace(ridge, steps=steps) for steps in usable]

    def picture(self) -> Picture:
        picture = super().picture()
        if not self.steps:
            return picture
        return picture._replace(upright=f"β(t), after {' and '.join(self.steps)}")

    def details(self) -> str:
        steps = " then ".join(self.steps) or "no preprocessing"
        if self.chooses_steps:
            steps += " (chosen)"
        return f"{steps}, {super().details()}"

    def document(self) -> dict[str, Any]:
        return super().document() | {"steps": self.steps, "chooses_steps": self.chooses_steps}

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        steps = check_steps(common["name"], saved["steps"], len(common["columns"]))
        chooses_steps = bool(saved["chooses_steps"])
        return super().from_document(saved, steps=steps, chooses_steps=chooses_steps, **common)

"""The kinds of term: how a user describes each, and the class of its fitted form."""

from typing import Any

from fqrc._design.concurrent import Concurrent, ConcurrentTerm
from fqrc._design.curve import Curve
from fqrc._design.curve_term import CurveTerm
from fqrc._design.factor import Factor, FactorTerm
from fqrc._design.scalars import Scalars, ScalarTerm
from fqrc._design.smooth import Smooth, SmoothTerm
from fqrc._design.spectrum import Spectrum, SpectrumTerm
from fqrc._design.surface import SurfaceTerm
from fqrc._design.term import Term

DESCRIPTIONS: dict[str, Any] = {
    description.__name__: description
    for description in (Curve, Scalars, Factor, Smooth, Concurrent, Spectrum)
}
KINDS: dict[str, type[Term]] = {
    term.kind: term
    for term in (
        CurveTerm,
        ScalarTerm,
        FactorTerm,
        SmoothTerm,
        SurfaceTerm,
        ConcurrentTerm,
        SpectrumTerm,
    )
}

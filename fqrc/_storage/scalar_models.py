"""The part of a document that only a model of one response a row has, and its soundness."""

from typing import Any

from fqrc._design.assembly import Design
from fqrc._model.model import ScalarModel
from fqrc._statistics.batch import Trace
from fqrc._statistics.inference import Bend, TermStatistics
from fqrc._statistics.smoothing_error import Rougher
from fqrc._storage.soundness import are_numbers, has_shape, require


def scalar_document(model: ScalarModel) -> dict[str, Any]:
    by_quantile = [
        {
            "p_values": terms.p_values,
            "term_df": terms.dfs,
            "bends": [[term, *bend] for term, bend in terms.bends.items()],
            "rougher": [[term, *parts] for term, parts in terms.rougher.items()],
            "traces": [[part, *trace] for part, trace in traces.items()],
        }
        for terms, traces in zip(model.terms, model.traces, strict=True)
    ]
    return {
        "by_quantile": by_quantile,
        "subsample_indices": model.indices,
        "subsample_weights": model.weights,
        "equal_effects": model.equal_effects,
    }


def scalar_from(saved: dict[str, Any], **common: Any) -> ScalarModel:
    terms = []
    traces = []
    for kept in saved["by_quantile"]:
        bends = {term: Bend(*bend) for term, *bend in kept["bends"]}
        rougher = {term: Rougher(*parts) for term, *parts in kept["rougher"]}
        terms.append(TermStatistics(kept["p_values"], kept["term_df"], bends, rougher))
        traces.append({part: Trace(*trace) for part, *trace in kept["traces"]})
    return ScalarModel(
        indices=saved["subsample_indices"],
        weights=saved["subsample_weights"],
        terms=terms,
        traces=traces,
        equal_effects=saved["equal_effects"],
        **common,
    )


def _check_terms(found: TermStatistics, design: Design) -> None:
    count = len(design.terms)
    require(has_shape(found.p_values, count) and has_shape(found.dfs, count), "figures by term")
    for term, bend in found.bends.items():
        require(type(term) is int and len(design.parts_of(term)) > 1, "tests")
        require(are_numbers(*bend), "tests")
    for term, (shift, *roots) in found.rougher.items():
        require(type(term) is int and term in design.penalised, "tuned terms")
        size = design.terms[term].size
        require(has_shape(shift, size), "bands")
        require(all(has_shape(root, size, None) for root in roots), "bands")


def _check_traces(traces: dict[int, Trace], design: Design) -> None:
    for part, (values, criterion) in traces.items():
        require(type(part) is int and 0 <= part < len(design.parts), "criteria")
        require(has_shape(values, None) and has_shape(criterion, len(values)), "criteria")


def check_scalar(model: ScalarModel) -> None:
    design = model.design
    require(not any(term.varies_by_point for term in design.terms), "terms")
    require(model.n_points == 1 and len(model.terms) == len(model.quantiles), "number of fits")
    for terms, traces in zip(model.terms, model.traces, strict=True):
        _check_terms(terms, design)
        _check_traces(traces, design)
    n_tests = len(design.terms) + 1
    require(model.equal_effects is None or has_shape(model.equal_effects, n_tests), "tests")
    require(model.indices is None or has_shape(model.indices, None, kind="i"), "subsample")
    require(model.weights is None or has_shape(model.weights, None), "subsample")

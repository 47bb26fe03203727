"""The part of a document that only a model of one response a row has."""

from typing import Any

from fqrc._design.assembly import Design
from fqrc._model.model import Model, QuantileFit
from fqrc._model.response import Response
from fqrc._statistics.chosen import Rougher
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.inference import Bend, Inference
from fqrc._statistics.smoothing import Trace


def model_document(model: Model) -> dict[str, Any]:
    fits = [
        {
            "quantile": fit.quantile,
            "coef": fit.coef,
            "smoothing": fit.smoothing,
            "objective": fit.objective,
            "duality_gap": fit.duality_gap,
            "n_iter": fit.n_iter,
            "undetermined": fit.undetermined,
            "tolerance": fit.tolerance,
            "n_fitted": fit.n_fitted,
            "resolution": fit.resolution,
            "covariance_root": fit.inference.root,
            "df": fit.inference.df,
            "p_values": fit.inference.p_values,
            "n_rows": fit.inference.n_rows,
            "n_zero": fit.inference.n_zero,
            "rank": fit.inference.rank,
            "term_df": fit.inference.term_df,
            "widening": fit.inference.widening,
            "dependence": fit.inference.dependence and fit.inference.dependence._asdict(),
            "rougher": [[term, *parts] for term, parts in fit.inference.rougher.items()],
            "bends": [[term, *bend] for term, bend in fit.inference.bends.items()],
            "traces": [[term, *trace] for term, trace in fit.traces.items()],
        }
        for fit in model.fits
    ]
    return {
        "fits": fits,
        "subsample_indices": model.indices,
        "subsample_weights": model.weights,
        "equal_effects": model.equal_effects,
    }


def model_from(saved: dict[str, Any], design: Design, response: Response, **common: Any) -> Model:
    fits = tuple(
        QuantileFit(
            fit["quantile"],
            fit["coef"],
            fit["smoothing"],
            fit["objective"],
            fit["duality_gap"],
            fit["n_iter"],
            fit["undetermined"],
            Inference(
                fit["covariance_root"],
                fit["df"],
                fit["p_values"],
                fit["n_rows"],
                fit["n_zero"],
                fit["rank"],
                {term: Rougher(*parts) for term, *parts in fit["rougher"]},
                fit["term_df"],
                fit["widening"],
                fit["dependence"] and Dependence(**fit["dependence"]),
                {term: Bend(*bend) for term, *bend in fit["bends"]},
            ),
            {term: Trace(*trace) for term, *trace in fit["traces"]},
            fit["tolerance"],
            fit["n_fitted"],
            fit["resolution"],
        )
        for fit in saved["fits"]
    )
    return Model(
        design=design,
        fits=fits,
        indices=saved["subsample_indices"],
        weights=saved["subsample_weights"],
        equal_effects=saved["equal_effects"],
        response=response,
        **common,
    )

"""Which pages the site has, and where. Paths are from the root of the repository."""

from pathlib import Path

ROOT = Path(__file__).parents[2]

FRONT_PAGE = "README.md"
GALLERY_PAGE = "examples/README.md"

# The groups of pages in each part of the site, in the order of reading.
USER_GUIDE = {
    "Getting started": ["docs/tutorial.md", "docs/guide.md", "docs/scikit-learn.md"],
    "Kinds of model": [
        "docs/nonlinear.md",
        "docs/sums.md",
        "docs/spectra.md",
        "docs/adaptive.md",
        "docs/bounds.md",
        "docs/responses.md",
    ],
    "Forecasting": ["docs/forecasts.md", "docs/forecaster.md", "docs/forecaster-method.md"],
    "In practice": ["docs/accuracy.md", "docs/speed.md", "docs/large-data.md"],
}
METHOD = {
    "The statistics": [
        "docs/method.md",
        "docs/smoothing.md",
        "docs/densities.md",
        "docs/intervals.md",
        "docs/dependence.md",
        "docs/significance.md",
        "docs/many-quantiles.md",
    ],
    "The computation": ["docs/solvers.md", "docs/subsamples.md", "docs/passes.md"],
    "The evidence": ["docs/reproduction.md", "benchmarks/RESULTS.md"],
}
REFERENCE = {
    "By topic": [
        "docs/api.md",
        "docs/inputs.md",
        "docs/terms.md",
        "docs/response-scale.md",
        "docs/outputs.md",
        "docs/backtests.md",
        "docs/warnings.md",
        "docs/limits.md",
        "docs/threads.md",
        "docs/file-format.md",
        "docs/cython.md",
    ],
}
PROJECT = {"Releases and development": ["docs/upgrading.md", "docs/contributing.md"]}

# Each script in examples/, with its title and the data that it reads under FQRC_DATA_DIR.
EXAMPLES = {
    "demo": ("Every method on simulated curves", None),
    "beijing": ("Air pollution in Beijing", "beijing"),
    "bike": ("Bike rentals and the weather", "bike/hour.csv"),
    "nhanes": ("Body mass and daily activity", "nhanes"),
    "nhanes_profile": ("Daily activity by age and sex", "nhanes"),
    "chicago": ("Deaths and temperature in Chicago", "chicago/chicago.csv.gz"),
    "tecator": ("Fat in meat, from its spectrum", "tecator/tecator.csv"),
    "tecator_nonlinear": ("A nonlinear effect of a spectrum", "tecator/tecator.csv"),
    "soil": ("Carbon in soil, from its spectrum", "soil/soil.csv.gz"),
    "households": ("A home's peak use of electricity", "households/households.npz"),
    "adelaide_peak": ("Peak demand in heat and cold", "adelaide/adelaide.npz"),
    "adelaide_profile": ("A whole day's demand", "adelaide/adelaide.npz"),
    "pjm": ("Tomorrow's peak load on a grid", "pjm/PJME_hourly.csv"),
    "pjm_fan": ("A recalibrated fan chart", "pjm/PJME_hourly.csv"),
    "prices": ("Day-ahead prices of electricity", "prices/DE.csv.gz"),
    "rain": ("Rain, from an ensemble of forecasts", "rain/rain.rda"),
}


def listed_pages() -> list[str]:
    """Every Markdown page of the repository that the site shows."""
    pages = [FRONT_PAGE, GALLERY_PAGE]
    for part in (USER_GUIDE, METHOD, REFERENCE, PROJECT):
        for group in part.values():
            pages.extend(group)
    return pages

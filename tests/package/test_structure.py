import ast
import inspect
import re
from importlib import metadata

import pytest

import fqrc
from tests.package.tools import ROOT, build_and_use_downstream, run

# A module may import from its own layer and from those before it.
LAYERS = [
    ["_types", "_limits", "_checks", "_warnings", "_sklearn_warning", "_display", "_progress"],
    ["_kernels"],
    ["_inputs"],
    ["_rows", "_config"],
    ["_solvers"],
    ["_design"],
    ["_sampling", "datasets", "capi"],
    ["_statistics"],
    ["_all_rows"],
    ["_model"],
    ["_fitting"],
    ["_profiles"],
    ["_storage"],
    ["_plots"],
    ["_estimator"],
    ["_backtests"],
    ["_forecaster"],
    ["_loading"],
]
# All that the forecaster takes from private modules: checks of arguments, warnings, tables,
# progress, the file around a document, and the result of a backtest. It builds and fits its models
# by the public names.
FORECASTER_PLUMBING = {
    *("fqrc._types", "fqrc._checks", "fqrc._warnings", "fqrc._storage.archive"),
    *("fqrc._display", "fqrc._progress", "fqrc._backtests.result", "fqrc._backtests.given"),
}
# The first is imported only once scikit-learn has been.
USE_SKLEARN = ("_sklearn_warning", "_estimator", "_backtests", "_forecaster")
# These only give names to what is defined elsewhere: for users, and for pickles of release 0.3.
EXPORTS = {ROOT / "fqrc" / "__init__.py", ROOT / "fqrc" / "_estimator" / "backtest.py"}
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
SOURCES = [path for path in (ROOT / "fqrc").rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]


def imports(path):
    text = path.read_text("utf-8")
    if path.suffix != ".py":
        return re.findall(r"^\s*(?:from|c?import) ([\w.]+)", text, re.M)
    nodes = list(ast.walk(ast.parse(text)))
    return [node.module for node in nodes if isinstance(node, ast.ImportFrom)] + [
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    ]


def test_imports_go_one_way():
    for path in set(SOURCES) - EXPORTS:
        own = path.relative_to(ROOT / "fqrc").parts[0].partition(".")[0]
        for package, *inside in (name.split(".") for name in imports(path)):
            assert package not in ("dask", "matplotlib", "pandas", "polars", "pyarrow", "xarray"), (
                path
            )
            assert package != "sklearn" or own in USE_SKLEARN, path
            if package == "fqrc" and not inside:
                assert own == "_forecaster", path
            elif package == "fqrc":
                assert RANKS[inside[0]] <= RANKS[own], (path, inside)


def test_the_forecaster_models_by_public_names_alone():
    public = {f"fqrc.{name}" for name in fqrc.__all__}
    for path in (ROOT / "fqrc" / "_forecaster").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("fqrc.") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("fqrc"):
                if node.module.startswith("fqrc._forecaster") or node.module in FORECASTER_PLUMBING:
                    continue
                names = {f"{node.module}.{alias.name}" for alias in node.names}
                assert names <= public | FORECASTER_PLUMBING, (path, names)
            elif isinstance(node, ast.Attribute) and re.match("_(?!replace)[a-z]", node.attr):
                assert re.match(r"self$|Forecaster\b", ast.unparse(node.value)), (path, node.attr)


def test_the_low_level_functions_load_no_heavy_package(tmp_path):
    code = """
import sys, fqrc
data = fqrc.datasets.make_curves(20_000, n_points=10)
design = fqrc.SplineBasis(2).project(data.X)
fqrc.AliasSampler(fqrc.sampling_probabilities(design)).draw(5)
fqrc.solve(design, data.y, 0.5)
fqrc.curves_from_long([1, 1], [0, 1], [2, 3])
fqrc.show_config()
print([name for name in ("sklearn", "matplotlib", "dask", "pandas") if name in sys.modules])
"""
    printed = run("-c", code, folder=tmp_path, FQRC_SIMD="portable")
    assert "vector instructions: portable" in printed
    assert printed.endswith("[]\n")


@pytest.mark.parametrize(
    "name", fqrc.__all__ + [f"datasets.{name}" for name in fqrc.datasets.__all__]
)
def test_every_public_name_and_argument_is_in_the_reference(name):
    page, item = (ROOT / "docs" / "api.md").read_text("utf-8"), fqrc
    for part in name.split("."):
        item = getattr(item, part)
    assert item.__doc__
    assert name in page
    if callable(item) and not name.endswith("Warning"):
        assert [word for word in inspect.signature(item).parameters if word not in page] == []


def test_the_version_is_the_packages():
    assert fqrc.__version__ == metadata.version("fqrc")


def test_another_cython_module_can_use_the_kernels(tmp_path):
    assert build_and_use_downstream(tmp_path, PYTHONPATH=str(ROOT)) == 71


@pytest.mark.parametrize(
    "estimator", ["FunctionalQuantileRegressor", "FunctionalResponseRegressor"]
)
def test_scikit_learn_skips_no_check(estimator, tmp_path):
    """Its check of the array API needs a switch that SciPy reads when it is imported."""
    code = """
import sys, warnings, fqrc
from sklearn.utils.estimator_checks import check_estimator
warnings.simplefilter("ignore", fqrc.FitWarning)
print({result["status"] for result in check_estimator(getattr(fqrc, sys.argv[1])())})
"""
    assert run("-c", code, estimator, folder=tmp_path, SCIPY_ARRAY_API="1") == "{'passed'}\n"

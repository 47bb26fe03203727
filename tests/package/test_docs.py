"""The documented code runs, and the generated pages are those of the saved results."""

import re

import pytest

from benchmarks import report
from tests.package.tools import ROOT, code_in, run

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("docs/*.md"))]
PAGES += ["benchmarks/RESULTS.md", "examples/README.md"]


@pytest.mark.parametrize("page", [page for page in PAGES if code_in(page)])
def test_the_code_on_a_page_runs_without_a_warning(page, tmp_path):
    strict = "import warnings, fqrc; warnings.simplefilter('error', fqrc.FitWarning)\n"
    (tmp_path / "page.py").write_text(strict + code_in(page), "utf-8")
    assert run("page.py", folder=tmp_path)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", (ROOT / page).read_text("utf-8"), flags=re.S)
    for path, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", prose):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", report.PAGES)
def test_generated_figures_are_current(page):
    assert report.render(page) == (ROOT / page).read_text("utf-8"), "run make docs"


def test_the_demo(tmp_path):
    printed = run(ROOT / "examples" / "demo.py", 20_000, folder=tmp_path)
    assert len(re.findall(r"^(uniform|flopt|faopt|two-step|one-pass|full) ", printed, re.M)) == 6
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("beijing", "beijing", "13,531 complete days, 11,271 pairs"),
        ("bike", "bike/hour.csv", "731 days, with 165 hours missing"),
        ("tecator", "tecator/tecator.csv", "last 43 samples: 0.[78]"),
        ("soil", "soil/soil.csv.gz", "D² 0.5.* as a Spectrum"),
        ("chicago", "chicago/chicago.csv.gz", "31 °C at every lag: 1.[1-3]"),
    ],
)
def test_the_examples_on_public_data(data_dir, tmp_path, name, data, expected):
    assert re.search(
        expected, run(ROOT / "examples" / f"{name}.py", data_dir.resolve() / data, folder=tmp_path)
    )
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.parametrize(
    ("name", "data", "most"),
    [
        ("nhanes", "nhanes", 1.487),
        ("households", "households/households.npz", 0.130),
        ("pjm", "pjm/PJME_hourly.csv", 578),
        ("adelaide_peak", "adelaide/adelaide.npz", 0.83),
        ("adelaide_profile", "adelaide/adelaide.npz", 16.2),
        ("tecator_nonlinear", "tecator/tecator.csv", 0.80),
    ],
)
def test_the_examples_held_out_losses(data_dir, tmp_path, name, data, most):
    printed = run(ROOT / "examples" / f"{name}.py", data_dir.resolve() / data, folder=tmp_path)
    assert float(printed.split()[-1]) <= most
    assert (tmp_path / f"{name}.png").exists()


def test_the_fan_chart_is_calibrated(data_dir, tmp_path):
    data = data_dir.resolve() / "pjm" / "PJME_hourly.csv"
    shares = run(ROOT / "examples" / "pjm_fan.py", data, folder=tmp_path).split()[-3:]
    assert list(map(float, shares)) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


def test_the_forecast_of_rain(data_dir, tmp_path):
    data = data_dir.resolve() / "rain" / "rain.rda"
    loss, brier = run(ROOT / "examples" / "rain.py", data, folder=tmp_path).split()[-2:]
    assert float(loss) <= 0.298 and float(brier) <= 0.125


def test_the_backtest_of_prices_at_its_quick_setting(data_dir, tmp_path):
    data = data_dir.resolve() / "prices" / "DE.csv.gz"
    printed = run(ROOT / "examples" / "prices.py", data, "--quick", folder=tmp_path)
    assert "28 rows" in printed and float(printed.split()[-1]) < 1.0


def test_the_activity_profiles(data_dir, tmp_path):
    script = ROOT / "examples" / "nhanes_profile.py"
    assert "30 groups within 15 strata" in run(
        script, data_dir.resolve() / "nhanes", folder=tmp_path
    )
    assert (tmp_path / "nhanes_ages.png").exists()

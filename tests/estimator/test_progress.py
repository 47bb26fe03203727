"""What ``verbose`` counts, with tqdm and without."""

import re
import sys

import pytest
from sklearn.model_selection import KFold

import fqrc
from fqrc import _progress
from fqrc._rows import source
from tests.tables import LOAD, profile_table


@pytest.fixture(params=["bars", "lines"])
def ends_at(request, monkeypatch, capsys):
    """Whether a count of this total has reached it, in the form that is being tested."""
    if request.param == "bars":
        pytest.importorskip("tqdm")
        form = r"{noun}: 100%\|[^|]+\| {total}/{total} "
    else:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
        form = r"s\]   {total}/{total} {noun}\n"

    def check(total, noun):
        printed = capsys.readouterr()
        return not printed.out and re.search(form.format(total=total, noun=noun), printed.err)

    return check


@pytest.fixture(scope="module")
def data():
    table, Y = profile_table(200)
    return table[LOAD], Y


def test_quantiles_points_and_splits_are_counted(data, ends_at):
    X, Y = data
    levels = [k / 20 for k in range(4, 17)]
    fqrc.FunctionalQuantileRegressor(levels, verbose=True).fit(X, Y[:, 0])
    assert ends_at(13, "quantiles")
    fqrc.FunctionalResponseRegressor([0.3, 0.5], verbose=True, n_jobs=2).fit(X, Y)
    assert ends_at(12, "fits")
    fqrc.backtest(fqrc.FunctionalQuantileRegressor(), X, Y[:, 0], KFold(3), verbose=True)
    assert ends_at(3, "splits")


def test_a_pass_counts_its_blocks(data, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 50)
    monkeypatch.setattr(_progress, "SECONDS_BETWEEN_LINES", 0)
    X, Y = data
    fqrc.FunctionalQuantileRegressor(verbose=True).fit(X, Y[:, 0])
    assert re.findall(r"(\d)/4 blocks", capsys.readouterr().err)[:4] == ["1", "2", "3", "4"]


def test_an_error_closes_the_bar(data, capsys):
    pytest.importorskip("tqdm")
    X, Y = data
    model = fqrc.FunctionalQuantileRegressor(degree=-1)
    with pytest.raises(ValueError, match="degree"):
        fqrc.backtest(model, X, Y[:, 0], KFold(3), verbose=True)
    assert re.search(r"0/3 .*\n$", capsys.readouterr().err)


def test_a_silent_fit_does_not_look_for_tqdm(data, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_tqdm", lambda: pytest.fail("tqdm was imported"))
    fqrc.backtest(fqrc.FunctionalResponseRegressor(), *data, KFold(2))
    assert capsys.readouterr() == ("", "")

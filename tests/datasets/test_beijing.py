import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fqrc.datasets import load_beijing

# The 28th has a gap, the 1st follows the leap day, and the 2nd is absent.
DAYS = [(2, 26), (2, 27), (2, 28), (2, 29), (3, 1), (3, 3)]


def station(name):
    lines = ['"No","year","month","day","hour","TEMP","CO","station"']
    for k, (month, day) in enumerate(DAYS):
        for hour in range(24):
            value = "NA" if (day, hour) == (28, 5) else 1000 * (k + 1) + 10 * hour
            lines.append(f'{len(lines)},2016,{month},{day},{hour},-0.5,{value},"{name}"')
    return "\r\n".join(lines) + "\r\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data" / "PRSA").mkdir(parents=True)
    for name in ("North", "East"):
        (tmp_path / "data" / "PRSA" / f"PRSA_Data_{name}.csv").write_bytes(station(name).encode())
    (tmp_path / "data" / "test.csv").write_text("something,else\n")
    return tmp_path / "data"


def test_a_folder_a_zip_and_a_zip_in_a_zip(folder, tmp_path):
    inner = shutil.make_archive(tmp_path / "outer" / "inner", "zip", folder)
    outer = shutil.make_archive(tmp_path / "download", "zip", tmp_path / "outer")
    for path in (folder, inner, outer, tmp_path / "outer"):
        data = load_beijing(path)
        assert data.n_complete_days == 10
        assert data.stations.tolist() == ["East", "East", "North", "North"]
        assert data.dates[:2].astype(str).tolist() == ["2016-02-26", "2016-02-29"]
        assert_allclose(data.X[1], 4 + np.arange(24) / 100)
        assert_allclose(data.y, [2.23, 5.23] * 2)


def test_keeping_gaps(folder):
    data = load_beijing(folder, keep_gaps=True)
    assert np.argwhere(np.isnan(data.X)).tolist() == [[1, 5], [4, 5]]


RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: (
        text.replace(",", ";").replace(".", ",").replace('0;"N', '0,0;"N').encode()
    ),
    "title and empty rows": lambda text: f"Air quality\n\n{text},,,,,,,\n\n".encode(),
    "bare and empty": lambda text: (
        text.replace('"', "").replace("NA", "").upper().replace("NORTH", "North").encode()
    ),
    "old line ends": lambda text: text.replace("\n", "").encode(),
    "sorted": lambda text: "\n".join([text.split()[0], *sorted(text.split()[1:])]).encode(),
}


@pytest.mark.parametrize("form", RESAVED)
def test_files_saved_again_by_a_spreadsheet(folder, form):
    expected = load_beijing(folder)
    (folder / "PRSA" / "PRSA_Data_North.csv").write_bytes(RESAVED[form](station("North")))
    found = load_beijing(folder)
    for name in ("X", "y", "dates", "stations"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"CO"', '"NO2"', "no header"),
        (",1010,", ',"1,010",', "line 3.*thousands separator"),
        (",1010,", ",1.010,", "line 3.*thousands separator"),
        ('1010,"North"', '1010,"north."', "line 3.*'North' is spelled 'north.'"),
        (",1010,", ",high,", "line 3.*'high'"),
        (",1010,", ",-999,", "line 3.*negative"),
        (",1010,", ",", "line 3: 7 cells"),
        ("2,2016,2,26,1,", "2,2016,2,26,0,", "line 3.*already has hour 0"),
        ("2,2016,2,26,1,", "2,2016,2,31,1,", "line 3.*day"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, old, new, message):
    (tmp_path / "one.csv").write_bytes(station("North").replace(old, new, 1).encode())
    with pytest.raises(ValueError, match=f"one.csv.*{message}"):
        load_beijing(tmp_path / "one.csv")


def test_wrong_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="Download"):
        load_beijing(tmp_path / "absent")
    with pytest.raises(ValueError, match="holds no readings"):
        load_beijing(tmp_path)
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(ValueError, match="not a whole zip"):
        load_beijing(tmp_path / "cut.zip")


def test_the_real_counts(beijing):
    assert (beijing.n_complete_days, beijing.X.shape) == (13_531, (11_271, 24))

"""Days of carbon monoxide readings from the UCI Beijing Multi-Site Air Quality data."""

import io
import os
import unicodedata
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path, PurePosixPath

import numpy as np

from fqrc._checks import check_flag
from fqrc._limits import check_limit
from fqrc._types import Array
from fqrc.datasets._delimited import read_columns, read_number

_COLUMNS = ("year", "month", "day", "hour", "CO", "station")
_MAX_BYTES = 256 * 2**20
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Beijing:
    """Pairs of consecutive days, sorted by station and date.

    Attributes
    ----------
    X : array of shape (n, 24)
        A day's hourly CO in mg/m³.
    y : array of shape (n,)
        The next day's maximum at the same station.
    grid : array of shape (24,)
        The hours, 0 to 23.
    dates, stations : arrays of shape (n,)
        Of each row of ``X``.
    n_complete_days : int
        The station-days that have all 24 readings, paired or not.
    """

    X: Array
    y: Array
    grid: Array
    dates: Array
    stations: Array
    n_complete_days: int


def _is_station_file(name: str) -> bool:
    name = PurePosixPath(name).name.lower()
    return name.startswith("prsa_data") and name.endswith(".csv")


def _from_zip(source: Path | io.BytesIO, label: str, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """The download is a zip inside a zip. Nothing is written to disk."""
    try:
        with zipfile.ZipFile(source) as archive:
            for member in archive.infolist():
                name = member.filename
                nested = name.lower().endswith(".zip") and depth < 2 and "__MACOSX" not in name
                if nested or _is_station_file(name):
                    remedy = "That is not the UCI download."
                    check_limit(
                        f"The unpacked size of {name}", member.file_size, _MAX_BYTES, remedy
                    )
                    content = archive.read(member)
                    if nested:
                        yield from _from_zip(io.BytesIO(content), name, depth + 1)
                    else:
                        yield name, content
    except zipfile.BadZipFile as error:
        raise ValueError(f"{label} is not a whole zip file ({error}). Download it again.") from None


def _station_files(path: Path) -> Iterator[tuple[str, bytes]]:
    if not path.exists():
        raise FileNotFoundError(
            f"path {str(path)!r} does not exist. Download the data (doi:10.24432/C5RK5G) and "
            "pass its zip file or folder."
        )
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if _is_station_file(file.name)]
        yield from ((file.name, file.read_bytes()) for file in files)
        for archive in [] if files else sorted(path.glob("*.zip")):
            yield from _from_zip(archive, archive.name)
    elif path.suffix.lower() == ".zip" or zipfile.is_zipfile(path):
        yield from _from_zip(path, path.name)
    else:
        yield path.name, path.read_bytes()


def _read_days(name: str, content: bytes, days: dict[tuple[str, int], list[float | None]]) -> None:
    known: dict[tuple[str, ...], list[float | None]] = {}
    spellings: dict[str, str] = {}
    for line, (year, month, day, hour, value, station) in read_columns(name, content, _COLUMNS):
        try:
            station = unicodedata.normalize("NFC", station)
            if (key := (station, year, month, day)) not in known:
                if not station:
                    raise ValueError("the station is empty")
                if (usual := spellings.setdefault(_letters(station), station)) != station:
                    raise ValueError(f"the station {usual!r} is spelled {station!r} here")
                ordinal = date(_whole(year), _whole(month), _whole(day)).toordinal()
                known[key] = days.setdefault((station, ordinal), [None] * 24)
            readings, slot = known[key], _whole(hour)
            if not 0 <= slot < 24:
                raise ValueError(f"hour {hour!r} is not from 0 to 23")
            if readings[slot] is not None:
                raise ValueError(f"{station} already has hour {slot} of {year}-{month}-{day}")
            readings[slot] = concentration = read_number(value) / 1000
            if concentration < 0:
                raise ValueError(f"CO is negative, {value!r}; a missing reading is NA")
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"{name}, line {line}: {error}. Mend it, or download it again."
            ) from None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def _whole(text: str) -> int:
    if text.isdecimal():
        return int(text)
    if not (number := read_number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number, as a date and an hour must be")
    return int(number)


def load_beijing(path: str | os.PathLike[str], *, keep_gaps: bool = False) -> Beijing:
    """Read the Beijing data as today's CO curve and tomorrow's peak.

    The data is by Song Xi Chen (2017), doi:10.24432/C5RK5G, CC BY 4.0.

    Parameters
    ----------
    path : path
        The UCI download as a zip file or an unpacked folder, or one station's file.
    keep_gaps : bool, default=False
        Also keep days with some readings missing, as NaN. The next day, which gives
        the response, must always be complete.

    Returns
    -------
    Beijing

    Examples
    --------
    >>> load_beijing("beijing+multi+site+air+quality+data.zip").X.shape  # doctest: +SKIP
    (11271, 24)
    """
    check_flag("keep_gaps", keep_gaps)
    days: dict[tuple[str, int], list[float | None]] = {}
    for name, content in _station_files(Path(path).expanduser()):
        _read_days(name, content, days)
    if not days:
        raise ValueError(
            f"path {os.fspath(path)!r} holds no readings in PRSA_Data_*.csv files. Pass the UCI "
            "download (doi:10.24432/C5RK5G), zipped or unpacked."
        )
    keys = sorted(days)
    stations, ordinals = (np.array(part) for part in zip(*keys, strict=True))
    values = np.array([days[key] for key in keys], dtype=np.float64)
    n_gaps = np.isnan(values).sum(axis=1)
    usable = n_gaps < 24 if keep_gaps else n_gaps == 0
    follows = (stations[1:] == stations[:-1]) & (np.diff(ordinals) == 1)
    first = np.flatnonzero(usable[:-1] & follows & (n_gaps[1:] == 0))
    return Beijing(
        values[first],
        values[first + 1].max(axis=1),
        np.arange(24.0),
        (ordinals[first] - _EPOCH).astype("datetime64[D]"),
        stations[first],
        int(np.sum(n_gaps == 0)),
    )

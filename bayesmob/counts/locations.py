"""Where the counters are, and which place belongs to which counter."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from bayesmob._files import StrPath
from bayesmob._tables import parse_numbers, read_table
from bayesmob._tables.model import Dialect, cell_text
from bayesmob._tables.numbers import is_number
from bayesmob.counts import words as w
from bayesmob.errors import InputError, listing, warn

_GEOGRAPHIC_FILES = (".geojson", ".gpkg", ".shp", ".fgb", ".kml")
_BESIDE_AXIS = (
    w.SITE | w.DEVICE | {"wgs", "84", "deg", "coord", "coordinate", "geo", "point", "koord"}
)
_X = w.LONGITUDE | {"x", "easting", "east", "rechtswert", "ost", "lange", "laenge"}
_Y = w.LATITUDE | {"y", "northing", "north", "hochwert", "nord", "breite"}
_PAIR = re.compile(r"\(?\s*(-?\d+\.\d+)\s*[,; ]\s*(-?\d+\.\d+)\s*\)?")
_SAME_PLACE_METRES = 30


def read_locations(
    path: StrPath,
    *,
    crs: str | int | None = None,
    x: str | None = None,
    y: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
) -> gpd.GeoDataFrame:
    """The places in a table, GeoJSON or GeoPackage, as points in WGS 84 with the other columns.

    ``crs``, such as ``"EPSG:3879"``, is needed for projected coordinates in a file that states
    none. ``x`` and ``y`` name the columns of longitude and latitude, or easting and northing.
    """
    file = Path(path)
    if not file.is_file():
        raise InputError(f"There is no file '{path}'. Check the path of the locations.")
    if _is_geographic(file):
        places = _from_layer(file, layer)
    else:
        places = _from_table(read_table(file, Dialect(encoding=encoding)), file, x, y)
    nowhere = places.geometry.isna() | places.geometry.is_empty
    if nowhere.all():
        raise InputError(f"No row of '{path}' has coordinates. Check the file.")
    places = _in_degrees(places[~nowhere], crs, file)
    return places.reset_index(drop=True)


def _is_geographic(file: Path) -> bool:
    if file.suffix.lower() != ".json":
        return file.suffix.lower() in _GEOGRAPHIC_FILES
    with file.open("rb") as stream:
        return b'"Feature' in stream.read(2**16)


def _from_layer(file: Path, layer: str | None) -> gpd.GeoDataFrame:
    try:
        layers = gpd.list_layers(file).dropna()["name"].tolist()
        if (layer is None and len(layers) > 1) or (layer is not None and layer not in layers):
            raise InputError(f"'{file}' has the layers {listing(layers, 20)}. Name one with layer.")
        places = gpd.read_file(file, layer=layer or next(iter(layers), None))
    except RuntimeError as error:
        raise InputError(
            f"'{file}' cannot be read as geographic data ({error}). Export it again, in UTF-8."
        ) from error
    if not isinstance(places, gpd.GeoDataFrame):
        raise InputError(f"'{file}' has no geometry. Give a layer of points.")
    return places.set_geometry(shapely.centroid(places.geometry.to_numpy()), crs=places.crs)


def _from_table(table: pd.DataFrame, file: Path, x: str | None, y: str | None) -> gpd.GeoDataFrame:
    if unknown := [name for name in (x, y) if name is not None and name not in table]:
        raise InputError(f"'{file}' has no column {listing(unknown)}, only {listing(table, 20)}.")
    for east, north in ((w.LONGITUDE, w.LATITUDE), (_X, _Y)):
        x = x or next((name for name in table if w.only(name, east, _BESIDE_AXIS)), None)
        y = y or next((name for name in table if w.only(name, north, _BESIDE_AXIS)), None)
    if x and y:
        points = shapely.points(_coordinates(table[x], file), _coordinates(table[y], file))
        points[np.isnan(shapely.get_x(points) + shapely.get_y(points))] = None
        return gpd.GeoDataFrame(
            table.drop(columns=[x, y, "geometry"], errors="ignore"), geometry=points
        )
    for name, texts in table.items():
        rest = table.drop(columns=[name, "geometry"], errors="ignore")
        if texts.str.upper().str.startswith("POINT").mean() > 0.5:
            points = shapely.from_wkt(texts.to_numpy(object), on_invalid="ignore")
            return gpd.GeoDataFrame(rest, geometry=points)
        pairs = [_PAIR.fullmatch(text) for text in texts]
        if sum(map(bool, pairs)) > len(pairs) / 2:
            # A pair in one cell is "latitude, longitude" by convention, unless the header differs.
            axes = [word in _X for word in w.words(str(name)) if word in _X | _Y]
            first, second = (1, 2) if axes[:1] == [True] else (2, 1)
            found = [p and shapely.Point(float(p[first]), float(p[second])) for p in pairs]
            return gpd.GeoDataFrame(rest, geometry=found)
    raise InputError(
        f"'{file}' has no columns of coordinates among {listing(table, 20)}. Name them with x "
        "(longitude or easting) and y (latitude or northing)."
    )


def _coordinates(texts: pd.Series, file: Path) -> np.ndarray:
    mangled = texts[texts.str.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}|-?\d{1,3}(,\d{3}){3,}")]
    if mangled.str.len().nunique() > 2 or (mangled.str.len() > 11).any():
        raise InputError(
            f"The coordinates in '{file}' have lost their decimal mark, as in {mangled.iloc[0]!r} "
            f"in {texts.name!r}: a spreadsheet took it for a thousands separator. Download the "
            "file again, or correct the coordinates."
        )
    one_comma = texts.str.fullmatch(r"-?\d+,\d+").any() and not texts.str.contains(r",.*[,.]").any()
    values = parse_numbers(texts, decimal="," if one_comma else None)
    if bad := [
        t for t in texts[np.isnan(values)] if t.lower() not in w.MISSING and t != texts.name
    ]:
        raise InputError(
            f"The column {texts.name!r} of '{file}' has {listing(bad, 3)} for a coordinate. Write "
            "decimal degrees or metres, or leave the cell empty."
        )
    return values


def _in_degrees(places: gpd.GeoDataFrame, crs: str | int | None, file: Path) -> gpd.GeoDataFrame:
    try:
        system = pyproj.CRS.from_user_input(crs or places.crs or "EPSG:4326")
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"crs {crs!r} is not known. Give a code such as 'EPSG:25832'.") from error
    x, y = places.geometry.x.to_numpy(), places.geometry.y.to_numpy()
    outside = (np.abs(x) > 180) | (np.abs(y) > 90)
    example = f"x = {x[outside.argmax()]:.10g}, y = {y[outside.argmax()]:.10g}"
    if system.is_geographic and outside.any():
        if (np.abs(y) <= 180).all() and (np.abs(x) <= 90).all():
            raise InputError(
                f"In '{file}' longitude and latitude are swapped ({example}). Name them with x and y."
            )
        raise InputError(
            f"The coordinates in '{file}' are not degrees ({example}), so they are projected, and "
            'their CRS is not stated. Give it with crs, as in crs="EPSG:25832"; the publisher\'s '
            "metadata names it."
        )
    if not system.is_geographic and not outside.any():
        raise InputError(
            f"The coordinates in '{file}' look like degrees ({example}), but the CRS is "
            f'{system.name}, which is projected. Give crs="EPSG:4326".'
        )
    places = places.set_crs(system, allow_override=True).to_crs("EPSG:4326")
    if not np.isfinite(places.total_bounds).all():
        raise InputError(f"The coordinates in '{file}' lie outside {system.name}. Check crs.")
    return places[(x != 0) | (y != 0)]  # 0, 0 stands for unknown


def locate(
    counts: xr.Dataset,
    locations: gpd.GeoDataFrame | StrPath | None = None,
    *,
    aliases: Mapping[str, str | int] | StrPath | None = None,
    on: str | None = None,
) -> gpd.GeoDataFrame:
    """The place of each counter, indexed by its label, with the locations' other columns.

    A counter is joined to the row that has its id or its name in the column ``on``, by default
    in any column of ids or names. Only case and spacing may differ. ``aliases``, a mapping or a
    table of two columns, gives the id or name for counters that are called otherwise. Counters
    without a place are left out and named in a warning, with near misses as suggestions.
    Without ``locations``, the coordinates in the counts' own files are used.
    """
    if locations is None:
        return _own_places(counts)
    places = locations if isinstance(locations, gpd.GeoDataFrame) else read_locations(locations)
    index = _Index(places, on)
    renamed = _read_aliases(aliases)
    known_as = _names(counts)
    index.prefer([*renamed.values(), *(name for names in known_as.values() for name in names)])
    rows, unmatched = {}, {}
    for label, names in known_as.items():
        alias = next((renamed[_key(name)] for name in names if _key(name) in renamed), None)
        found = index.find([alias] if alias else names)
        if len(found) == 1:
            rows[label] = found[0]
        elif found:
            unmatched[label] = f"fits {len(found)} different places; give the id of one"
        else:
            close = index.suggest([alias] if alias else names)
            hint = f"did you mean {listing(close)}?" if close else "no similar name"
            unmatched[label] = f"its alias {alias!r} is not there; {hint}" if alias else hint
    if unmatched:
        lines = [f"\n  {label!r}: {hint}" for label, hint in unmatched.items()]
        message = (
            f"{len(unmatched)} of {counts.sizes['counter']} counters have no location, and are "
            "left out. To keep one, give its id or name among the locations in aliases."
            + "".join(lines[:60] + ["\n  ..."] * (len(lines) > 60))
        )
        if not rows:
            raise InputError(message)
        warn(message)
    located = places.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="counter"))
    located.attrs["unmatched"] = unmatched
    return located


def _own_places(counts: xr.Dataset) -> gpd.GeoDataFrame:
    if "lon" not in counts.coords or "lat" not in counts.coords:
        raise InputError("The counts' files have no coordinates. Give a file of locations.")
    points = gpd.points_from_xy(counts["lon"].values, counts["lat"].values)
    places = gpd.GeoDataFrame({"name": counts["counter"].values}, geometry=points)
    known = np.isfinite(counts["lon"].values + counts["lat"].values)
    return locate(counts, _in_degrees(places[known], None, Path("the counts")), on="name")


def _key(name: object) -> str:
    text = unicodedata.normalize("NFC", cell_text(name))
    return " ".join(text.casefold().split())


def _names(counts: xr.Dataset) -> dict[str, list[str]]:
    """What each counter may be called, ids first: "100035541 (Neutor)" has three names."""
    names = {}
    given = [counts[c].values for c in ("counter", "site_id", "site") if c in counts.coords]
    for label, *others in zip(*given, strict=True):
        own = [str(name) for name in (label, *others)]
        # An id behind a word for "counter", as in "compteur_100054073", is still an id.
        ids = [
            w.words(name)[1]
            for name in own
            if len(w.words(name)) == 2 and w.words(name)[0] in w.DEVICE | w.SITE | w.ID
        ]
        parts = [part for name in own for part in w.id_and_name(name)]
        names[label.item() if isinstance(label, np.generic) else label] = [
            name for name in dict.fromkeys([*own, *ids, *parts]) if name
        ]
    return names


def _read_aliases(aliases: Mapping[str, str | int] | StrPath | None) -> dict[str, str]:
    if aliases is None or isinstance(aliases, Mapping):
        pairs = list((aliases or {}).items())
    else:
        table = read_table(aliases, Dialect(header_row=1))
        if table.shape[1] < 2:
            raise InputError(f"'{aliases}' needs two columns: the counter, then its id or name.")
        # The header is kept as a pair too, so that a table without one loses nothing.
        pairs = [tuple(table.columns[:2]), *table.iloc[:, :2].itertuples(index=False)]
    renamed: dict[str, str] = {}
    for counter, target in pairs:
        if _key(target) and _key(renamed.setdefault(_key(counter), str(target))) != _key(target):
            raise InputError(f"The aliases give {counter!r} two different places. Keep one.")
    return renamed


class _Index:
    """The rows of the locations under each of their ids and names."""

    def __init__(self, places: gpd.GeoDataFrame, on: str | None) -> None:
        table = pd.DataFrame(places.drop(columns=places.geometry.name))
        if places.index.name or places.index.dtype.kind not in "iu":
            table.insert(0, "index", places.index, allow_duplicates=True)
        if on is not None and on not in table:
            raise InputError(f"The locations have no column {on!r}, only {listing(table, 20)}.")
        self.geometry = places.geometry
        self.spellings: dict[str, str] = {}
        self.columns: list[dict[str, list[int]]] = []
        for name, cells in table.items():
            texts = [cell_text(cell) for cell in cells]
            titled = w.has(str(name), w.ID | w.NAME | w.SITE | w.DEVICE) or name == table.columns[0]
            if name == on or (
                on is None and (titled or not all(map(is_number, filter(None, texts))))
            ):
                rows = defaultdict(list)
                for row, text in enumerate(texts):
                    rows[_key(text)].append(row)
                    self.spellings[_key(text)] = text
                self.columns.append(rows)

    def prefer(self, names: Iterable[str]) -> None:
        """Search first the column that knows most of these names, as an old id may be reused."""
        keys = set(map(_key, names))
        self.columns.sort(key=lambda rows: -len(keys & rows.keys()))

    def find(self, names: list[str]) -> list[int]:
        """The rows of the first name that is known; one of them, if all are in one place."""
        ambiguous: list[int] = []
        for rows in (column.get(_key(name)) for column in self.columns for name in names):
            if rows and (len(rows) == 1 or self._together(rows)):
                return rows[:1]
            ambiguous = ambiguous or rows or []
        return ambiguous

    def _together(self, rows: list[int]) -> bool:
        points = self.geometry.iloc[rows]
        points = points.to_crs(points.estimate_utm_crs()) if points.crs else points
        return bool(points.distance(points.iloc[0]).max() <= _SAME_PLACE_METRES)

    def suggest(self, names: list[str]) -> list[str]:
        known = [key for key in self.spellings if key]
        close = [key for name in names for key in known if key.startswith(f"{_key(name)} ")]
        close += [key for name in names for key in difflib.get_close_matches(_key(name), known, 2)]
        return [self.spellings[key] for key in dict.fromkeys(close)][:2]

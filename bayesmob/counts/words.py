"""What headers and labels mean, in the languages that counts are published in.

Words are compared in lower case without accents. A header is taken for something other than a
place only if all of its words are known, so that Snow Hill and Station Road stay counters.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


MISSING = _set(
    "na n/a n.a. nan null none nil undefined missing - -- --- – — . ? * x #n/a #na #nv nd n.d. "
    "k.a. <na> nat \\n"
) | {"", "no data"}
TOTAL = _set(
    "total totals totale totaal totalt totaux totali sum summe suma somme somma soma gesamt "
    "gesamtsumme insgesamt all alle both tous yhteensa razem celkem subtotal combined ensemble"
)
COUNT = _set(
    "count counts cnt counted volume volumes vol value values val n qty quantity amount traffic "
    "passages passings flow intensity anzahl wert werte zaehlwert zahlwert zaehlstand zahlstand "
    "menge comptage comptages nombre valeur debit aantal intensiteit antal antall maara conteo "
    "cantidad valor aforo intensidad conteggio passaggi valore contagem liczba pocet observed "
    "users trafikkmengde zaehlung zahlung"
)
FILLER = _set(
    "of the de du des d l la le der di del da van per on at et and und hourly horaire hour "
    "stunde channels channel directions direction data nb number num no fk sum"
)
ID = _set("id ids identifiant identifier code nr no num number nummer numero key uuid fk ref kod")
NAME = _set("name nom naam nombre nome nazwa navn namn nimi label libelle description bezeichnung")
SITE = _set(
    "site sites station location locatie standort zaehlstelle zahlstelle messstelle place ort "
    "emplacement lieu estacion ubicacion stazione postazione sito plats sted telpunt meetpunt "
    "countline locationid siteid stationid sitename stacja lokalizacja"
)
DEVICE = _set(
    "counter sensor compteur capteur detector device zaehler zahler teller contador contatore "
    "laskuri licznik counterid sensorid boucle"
)
CHANNEL = _set("channel kanal canal canale lane spur fahrstreifen voie flow flux arm loop felt")
STREET = _set("street road strasse rue address adresse straat calle via")
DIRECTION = _set(
    "direction dir richtung fahrtrichtung sens richting sentido direccion direzione retning "
    "riktning suunta kierunek smer heading bound"
)
MODE = _set(
    "mode modes modality mobility class vehicle verkehrsart verkehrsmittel fahrzeugart pratique "
    "practice usertype modo modus vervoerswijze"
)
START = _set("start from begin beginn von debut van desde inicio inizio fra fran started")
END = _set("end ending to until till bis ende fin tot eind einde hasta fine til slut ended stop")
YEAR = _set("year yr jahr annee an jaar ano anno ar vuosi rok")
MONTH = _set("month monat mois maand mes mese maned manad kuukausi miesiac")
DAY = _set("day mdate tag jour dag dia giorno paiva dzien")
HOUR = _set(
    "hour hours hr h hh hourday stunde std heure uur hora ora tunti timme godzina hodina time "
    "uhrzeit zeit tijd tid klo"
)
MINUTE = _set("minute minutes min minuten minuto minuut")
TIME = _set(
    "date datetime timestamp time ts t epoch unix datum zeit zeitstempel zeitpunkt fecha data "
    "dato horodate tijd tid"
)
UNDEFINED = _set("undefined unknown unspecified mixed unbekannt")
LONGITUDE = _set("longitude lon lng long xlong langengrad laengengrad longitud longitudine")
LATITUDE = _set("latitude lat ylat breitengrad latitud latitudine")

_NOT_COUNTS = {
    "a row number or an id": ID | _set("index row objectid fid oid gid serial rowid record zeile"),
    "a calendar field": YEAR
    | MONTH
    | DAY
    | HOUR
    | MINUTE
    | (TIME - {"data"})
    | _set(
        "week weekday dow doy dayofweek weekend holiday workingday workday season quarter woche "
        "kw kalenderwoche wochentag feiertag ferien semaine ferie semana timezone offset dst "
        "interval duration step granularity period"
    ),
    "a status": _set(
        "status statut estado stato flag flags quality qualitat qualite valid validity validated "
        "error coverage completeness confidence imputed estimated battery voltage version "
        "availability uptime comment note notes remark kommentar"
    ),
    "a coordinate": LONGITUDE
    | LATITUDE
    | _set(
        "x y easting northing coordinates coordinate coord coords coordonnees geo geom geometry "
        "wkt altitude elevation bearing rechtswert hochwert geographiques zip postcode plz"
    ),
    "weather": _set(
        "temp temperature temperatur temperatura temperatuur atemp tmin tmax tavg rain rainfall "
        "precipitation precip prcp snow snowfall wind windspeed gust humidity hum pressure "
        "weather sun sunshine cloud clouds cloudcover visibility dew regen niederschlag schnee "
        "wetter sonnenstunden bewoelkung bewolkung luftfeuchtigkeit luftdruck lufttemperatur "
        "windgeschwindigkeit pluie neige vent meteo humidite precipitations lluvia viento "
        "precipitacion pioggia neerslag lampotila sade nedbor nederbord"
    ),
    "a derived value": _set(
        "log mean average avg median percent pct share ratio speed vitesse geschwindigkeit "
        "occupancy cumulative kumuliert ytd"
    ),
}
_QUALIFIERS = (
    FILLER
    | SITE
    | DEVICE
    | COUNT
    | TOTAL
    | _set(
        "c f mm cm m km kmh ms s mph hpa deg degc celsius in inch inches max air is accumulation "
        "depth cover relative rel type local utc iso wgs point technical provider high low"
    )
)
_DECISIVE = _set("status statut id flag temperature temperatur precipitation humidity")

_DIRECTIONS = {
    "in": "in inbound inward incoming einwarts einwaerts stadteinwarts stadteinwaerts entree "
    "entrees entrant entrada entrata inn ind",
    "out": "out outbound outward outgoing auswarts auswaerts stadtauswarts stadtauswaerts sortie "
    "sorties sortant salida uscita uit ut ud",
    "north": "nb northbound",
    "south": "sb southbound",
    "east": "eb eastbound",
    "west": "wb westbound",
    "unknown": "unknown unbekannt",
}
_COMPASS = {
    "north": "n north nord norte noord",
    "south": "s south sud sued sur zuid",
    "east": "e east ost est este oost",
    "west": "w west ouest oeste ovest",
}
_MODES = {
    "bike": "bike bikes bicycle bicycles bicyclist bicyclists cyclist cyclists cycling velo velos "
    "cycliste cyclistes fahrrad fahrrader fahrraeder radfahrer radfahrende radverkehr fiets "
    "fietsen fietsers bici bicis bicicleta bicicletas biciclette ciclistas ciclisti cykel cyklar "
    "cykler cyklister sykkel syklister pyorailijat rowery rowerzysci cykliste",
    "walk": "pedestrian pedestrians ped peds pieton pietons fussganger fussgaenger fussverkehr "
    "passanten voetganger voetgangers peaton peatones pedoni fotgangare fotgjengere fodgaengere "
    "jalankulkijat piesi chodci walkers",
    "other": "car cars kfz pkw lkw truck trucks lorry lorries hgv lgv ogv motorbike motorbikes "
    "motorcycle motorcycles motorrad voiture voitures vehicles vehicules coches autos buses "
    "scooter scooters escooter trottinette trottinettes horses motorized motorised",
}
# These also occur in the names of places, so they need a direction or nothing beside them.
_WEAK_MODES = {
    "bike": "cycle cycles rad",
    "walk": "walk walking foot fuss people",
    "other": "bus van vans auto motor moto motos taxi horse tram minibus coach",
}
_TOWARDS = re.compile(
    r"(?i)(?:^|[\s(\[_-])(?:richtung|fahrtrichtung|ri\.|(?-i:FR)|towards?|vers|richting|hacia"
    r"|verso|mot|direction)[\s_]+([^\s-].*?)[)\]]?$"
)
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_ID_AND_NAME = re.compile(r"(\d{4,}) \((.+)\)")


def _inverted(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, text in groups.items() for word in text.split()}


_DIRECTION_OF, _COMPASS_OF = _inverted(_DIRECTIONS), _inverted(_COMPASS)
_MODE_OF, _WEAK_MODE_OF = _inverted(_MODES), _inverted(_WEAK_MODES)


def folded(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=2**14)
def words(text: str) -> tuple[str, ...]:
    """The words and numbers of a header.

    >>> words("siteID_Zähler2")
    ('site', 'id', 'zahler', '2')
    """
    return tuple(folded(word) for word in _WORD.findall(unicodedata.normalize("NFC", text)))


def has(text: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(text))


def only(text: str, vocabulary: frozenset[str], beside: frozenset[str] = FILLER) -> bool:
    """Whether a header has a word of ``vocabulary``, and otherwise only words of ``beside``."""
    rest = [word for word in words(text) if word not in vocabulary]
    return has(text, vocabulary) and all(word in beside for word in rest)


def why_not_counts(header: str) -> str | None:
    """What a header says its column holds, if that is not counts.

    >>> why_not_counts("site_temperature"), why_not_counts("Snow Hill")
    ('weather', None)
    """
    named = [word for word in words(header) if not word.isdecimal()]
    kinds = [(word, kind) for word in named for kind, known in _NOT_COUNTS.items() if word in known]
    if not kinds:
        return None
    if kinds[-1][0] == named[-1] and named[-1] in _DECISIVE:
        return kinds[-1][1]
    known = {word for word, _ in kinds} | _QUALIFIERS | _MODE_OF.keys()
    if not known.issuperset(named):
        return None
    if any(word in COUNT or word in TOTAL or word in _MODE_OF for word in named):
        # "Number of bikes" and "count per hour" are counts; "log count" and "total rain" are not.
        kinds = [pair for pair in kinds if pair[0] not in FILLER | HOUR | MINUTE | {"interval"}]
    elif len(named) < len(words(header)) and named[-1] in ID:
        return None  # "No. 12" is a counter
    return kinds[-1][1] if kinds else None


def id_and_name(header: str) -> tuple[str, str]:
    """Split a header of the form "100035541 (Neutor)"; any other has no id."""
    match = _ID_AND_NAME.fullmatch(header)
    return (match[1], match[2]) if match else ("", header)


def mode_of(label: str) -> str | None:
    """The mode in a cell of a mode column: bike, walk, other, "" for mixed, None if unknown."""
    modes = {(_MODE_OF | _WEAK_MODE_OF).get(word) for word in words(label)} - {None}
    if has(label, _set("motor cargo")) and "bike" in modes:
        return "other" if "motor" in words(label) else "bike"
    if {"bike", "walk"} <= modes or only(label, TOTAL, FILLER | MODE):
        return ""
    return next((mode for mode in ("bike", "walk", "other") if mode in modes), None)


def is_direction(label: str) -> bool:
    """Whether a cell names a direction of travel and nothing else."""
    meaning = describe(label)
    return bool(meaning.direction) and not meaning.place and not meaning.mode


def mentions_direction(header: str) -> bool:
    """Whether a header speaks of a direction or a lane anywhere in it."""
    return has(header, frozenset(_DIRECTION_OF) | DIRECTION | {"lane", "spur", "channel"})


@dataclass(frozen=True)
class Meaning:
    """A header taken apart. ``place`` is empty if it only says what is counted."""

    place: str
    direction: str = ""
    mode: str = ""
    total: bool = False


@lru_cache(maxsize=2**14)
def describe(header: str) -> Meaning:
    """Take the words for direction, mode and total off both ends of a header.

    >>> describe("Bohlweg [Car IN]")
    Meaning(place='Bohlweg', direction='in', mode='other', total=False)
    >>> describe("Harbour Esplanade - Bike Path").mode
    ''
    """
    text = unicodedata.normalize("NFC", id_and_name(header)[1])
    direction = ""
    if (towards := _TOWARDS.search(text)) and not is_direction(text[: towards.start()] or "?"):
        direction, text = towards[1], text[: towards.start()]
    spans = list(_WORD.finditer(text))
    tokens = [folded(span[0]) for span in spans]
    qualifiers = COUNT | TOTAL | _MODE_OF.keys() | _DIRECTION_OF.keys()
    generic = qualifiers | FILLER | _WEAK_MODE_OF.keys() | _COMPASS_OF.keys() | CHANNEL
    first, last = 0, len(tokens)
    numbered = has(text, DIRECTION | CHANNEL | _set("in out"))
    if all(token in generic or (numbered and token.isdecimal()) for token in tokens):
        last = 0
    else:
        loose = (FILLER | CHANNEL) - {"la", "no", "nb"}
        for place in range(len(tokens) - 1, 0, -1):
            token, seen = tokens[place], tokens[place + 1 :]
            directed = bool(direction) or any(word in _DIRECTION_OF for word in seen)
            if token in _DIRECTION_OF and directed:
                break
            if token in qualifiers - {"n"} or (directed and token in _WEAK_MODE_OF):
                last = place
            elif token in CHANNEL and seen and seen[0].isdecimal() and token != "arm":
                last = place
            elif token in _COMPASS_OF and tokens[place - 1] in _MODE_OF:
                last = place
            elif not (token in loose or token.isdecimal()):
                break
        while first < last - 1 and tokens[first] in qualifiers - {"n", "all", "car", "in", "out"}:
            first += 1
            while first < last - 1 and tokens[first] in ("on", "at", "of"):
                first += 1
    outer = tokens[:first] + tokens[last:]
    if "nb" in outer[:1] and len(outer) > 1 and not first and not last:
        outer = outer[1:] if outer[1] not in TOTAL | {"count"} else outer  # French: nombre
    directions = [d for word in outer if (d := _DIRECTION_OF.get(word) or _COMPASS_OF.get(word))]
    if outer[:1] == ["n"] and not last:
        directions = directions[1:]
    if not directions and not last and has(text, DIRECTION - {"bound"}):
        directions = [word for word in outer if word.isdecimal()]
    start = spans[first].start() if first else 0
    stop = spans[last].start() if last < len(spans) else len(text)
    return Meaning(
        place=text[start:stop].rstrip(" _-–:,/([#") if last else "",
        direction=direction or "".join(dict.fromkeys(directions)),
        mode=mode_of(" ".join(word for word in outer if word not in TOTAL)) or "",
        total=any(word in TOTAL for word in outer),
    )

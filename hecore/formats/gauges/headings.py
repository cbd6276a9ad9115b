"""What a column holds, by its name."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    RAIN = auto()
    VALUE = auto()  # may be rain, where nothing else is
    STATION = auto()
    NAME = auto()
    LAT = auto()
    LON = auto()
    TIME = auto()
    START = auto()
    END = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    ZONE = auto()
    UNITS = auto()
    PERIOD = auto()
    VARIABLE = auto()
    OTHER = auto()  # known not to be rain
    UNKNOWN = auto()


RAIN = (
    r"\b(\w*precip\w*|rain(fall)?(mm|in)?|prcp|prec|pcpn?|ppt|qpe|rr|lluvia|chuva|pluie|pioggia"
    r"|niederschlag\w*|regen(menge)?|neerslag|nedbor)\b"
)
_TIME = r"\b(date\w*|time(stamp)?|valid|obstime|epoch|datum|zeit\w*|uhrzeit|fecha|data|hora|heure|ora|ts)\b"
_SITE = r"(stations?|stn|sta|site|gauge|gage|sensor|location|estacion|estacao|stazione|posto?e?|pluviometro)"
_ID = r"(id|ids|code|codigo|no|nr|num|number|identifier)"
_CLOCK_ZONE = r"( (utc|gmt|z|local|lst|[a-z]{1,2}[sd]t))?"
# The first that matches.
_ROLES = (
    (Role.OTHER, r"\b(flags?|qc|quality|qual|attributes|status|remarks?|comments?|notes?|backup)\b"),
    (Role.ZONE, r"^(tz|tz cd|time ?zone|(utc|gmt|tz) offset( h| hours)?)$"),
    (Role.OTHER, r"\b(cd|type|prob\w*|chance|snow\w*|normal|created|updated|received|elev\w*|alt(itude)?)\b"),
    (Role.UNITS, rf"^({RAIN} )?(units?|uom|einheit|unidad)$"),
    (Role.PERIOD, r"^(accum\w* )?(period|duration|interval)( length)?( (s|seconds|mins?|minutes|h|hrs?|hours|days))?$"),
    (Role.STATION, rf"^rain {_SITE}( {_ID})?$"),
    (Role.RAIN, RAIN),
    (Role.LAT, r"\b(lat|latitud\w*|breite\w*)\b|^y$"),
    (Role.LON, r"\b(lon|long|lng|longitud\w*|lange\w*)\b|^x$"),
    (Role.START, r"\b(start\w*|begin\w*|from|von|inicio|debut)\b"),
    (Role.END, r"\b(end|ends|ending|endtime|enddate|until|bis|fin|stop)\b|^(date |time )?to$"),
    (Role.YEAR, r"^(year|yr|yyyy|jahr|ano|annee)$"),
    (Role.MONTH, r"^(month|mon?|monat|mes|mois)$"),
    (Role.DAY, r"^(day|dy|dd|tag|dia|jour)$"),
    (Role.HOUR, rf"^(hour|hr|hh|stunde){_CLOCK_ZONE}$"),
    (Role.MINUTE, r"^(minute|min|mi)$"),
    (Role.TIME, rf"{_TIME}|^(utc|gmt|hhmm|when|observed( at)?)$"),
    (Role.STATION, rf"^{_SITE} ?{_ID}?$|\b{_ID}$|^{_ID} {_SITE}$|^(nwsli|stid|lid|wban|icao|wmo|skn)$"),
    (Role.NAME, r"\b(name|nombre|nome?|place|city|town)\b|^stationname$"),
    (Role.VARIABLE, r"^(variable|parameter|param|element|datatype)$"),
    (Role.OTHER, r"\b(te?mp\w*|tmax|tmin|humid\w*|rh|wind\w*|pres\w*|dew\w*|batt\w*|level|stage|flow|evap\w*)\b"),
    (Role.VALUE, r"^(\w+ )?(amount|value|total|depth|accum\w*|cumul\w*|valor|wert)\b|^(p )?(mm|in|inch|inches)$"),
)  # fmt: skip


def words(heading: str) -> str:
    """`HourlyPrecip_24h (mm)` is `hourly precip 24 h mm`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain.lower()))


@lru_cache(maxsize=4096)
def role_of(heading: str) -> Role:
    name = words(heading[:200])
    return next((role for role, pattern in _ROLES if re.search(pattern, name)), Role.UNKNOWN)


def columns(header: list[str], *roles: Role) -> list[int]:
    return [n for role in roles for n, heading in enumerate(header) if role_of(heading) is role]

"""Where NOAA's buckets keep their files, and how patiently they are fetched: the `[sources]` table of hydroest.toml.

The flows and the commands load the file from here, so that this table is checked too.
"""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator

from db.settings import configuration
from db.settings.configuration import SourceAges

AWS_REGION = "us-east-1"
AWS_ENDPOINT = f"https://s3.{AWS_REGION}.amazonaws.com"

_BUCKET = re.compile(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]")
_KEY = re.compile(r"[\w=+-][\w.=+-]*(/[\w=+-][\w.=+-]*)*", re.ASCII)
_TIME = datetime(2025, 8, 1, tzinfo=UTC)
# A template has to tell the first of these from each of the others.
_TIMES = (_TIME, *(_TIME + timedelta(hours=hours) for hours in (6, 12, 24, 31 * 24, 365 * 24)))
_DAYS = sorted({time.replace(hour=0) for time in _TIMES})
_HOURLY = "each hour a folder of its own, as {hour:%Y/%j/%H} does"
# For each folder's template: values that must all give different folders, and that rule in words.
_FOLDERS: dict[str, tuple[list[dict[str, Any]], str]] = {
    "goes_folder": ([{"satellite": 19, "sector": "F", "hour": hour} for hour in _TIMES], _HOURLY),
    "rrqpe_folder": ([{"satellite": 19, "hour": hour} for hour in _TIMES], _HOURLY),
    "blend_folder": ([{"hour": hour} for hour in _TIMES], _HOURLY),
    "himawari_folder": ([{"slot": _TIME}], "a slot a folder"),
    "mirs_folder": ([{"day": day} for day in _DAYS], "each day a folder of its own, as {day:%Y/%m/%d} does"),
    "mrms_folder": (
        [
            {"region": region, "product": "PrecipRate", "day": day}
            for region in ("CONUS", "CARIB")
            for day in _DAYS
        ],
        "each region and day a folder, as {region}/{day:%Y%m%d} does",
    ),
}


class SourceSettings(SourceAges, frozen=True, extra="forbid", allow_inf_nan=False):
    endpoint: str | None = None  # None is AWS

    goes_bucket: str = "noaa-goes{satellite}"
    goes_folder: str = "ABI-L1b-Rad{sector}/{hour:%Y/%j/%H}"
    # The day on which each satellite took up the post.
    goes_east: dict[int, date] = Field({16: date(2017, 12, 18), 19: date(2025, 4, 7)})
    goes_west: dict[int, date] = Field({17: date(2019, 2, 12), 18: date(2023, 1, 4)})
    handover_days: float = Field(7, ge=0, le=366)

    himawari_bucket: str = "noaa-himawari{satellite}"
    himawari_folder: str = "AHI-L1b-FLDK/{slot:%Y/%m/%d/%H%M}"
    # The satellite in service from each day. It has been number 8 twice.
    himawari_since: dict[date, int] = Field(
        {
            date(2015, 7, 7): 8,
            date(2022, 12, 13): 9,
            date(2025, 10, 12): 8,
            date(2025, 11, 26): 9,
        }
    )
    himawari_wait_minutes: float = Field(25, ge=0, le=1440)

    gfs_bucket: str = "noaa-gfs-bdp-pds"
    gfs_keys: tuple[str, ...] = (
        "gfs.{cycle:%Y%m%d/%H}/atmos/gfs.t{cycle:%H}z.pgrb2.0p25.f{step:03}",
        "gfs.{cycle:%Y%m%d/%H}/products/atmos/grib2/0p25/gfs.t{cycle:%H}z.pres_a.0p25.f{step:03}.grib2",
        "gfs.{cycle:%Y%m%d/%H}/gfs.t{cycle:%H}z.pgrb2.0p25.f{step:03}",
    )

    mrms_bucket: str = "noaa-mrms-pds"
    mrms_folder: str = "{region}/{product}_00.00/{day:%Y%m%d}"

    rrqpe_folder: str = "ABI-L2-RRQPEF/{hour:%Y/%j/%H}"  # in `goes_bucket`
    blend_bucket: str = "noaa-enterprise-rainrate-pds"
    blend_folder: str = "BLEND/RainRate-Blend-INST/{hour:%Y/%m/%d/%H}"

    mirs_buckets: tuple[str, ...] = ("noaa-nesdis-n20-pds", "noaa-nesdis-n21-pds")
    mirs_folder: str = "NPR_MIRS_IMG/{day:%Y/%m/%d}"
    mirs_kept_days: float = Field(90, gt=0, le=36_600)

    dpr_endpoint: str | None = None  # None is Earthdata, unless `endpoint` is set: then DPR is off
    dpr_collection: str = Field("GPM_2ADPR", pattern=r"^[A-Za-z0-9_.-]+$")
    dpr_versions: tuple[str, ...] = ("08", "07")

    timeout_s: float = Field(30, gt=0, le=3600)  # of silence
    attempts: int = Field(3, ge=1, le=20)
    first_backoff_s: float = Field(1, ge=0, le=60)
    cache_gb: float = Field(2, gt=0, le=1e6)

    @property
    def endpoint_url(self) -> str:
        return AWS_ENDPOINT if self.endpoint is None else self.endpoint

    @field_validator("endpoint", "dpr_endpoint")
    @classmethod
    def _is_an_address(cls, endpoint: str | None) -> str | None:
        if endpoint is None:
            return None
        if "@" in endpoint:
            raise ValueError("must hold no user or password: a mirror is read anonymously")
        try:
            is_sound = urlsplit(endpoint).hostname and urlsplit(endpoint).port != 0
        except ValueError:
            is_sound = False
        if not is_sound or not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w.~/-]*)?", endpoint, re.ASCII):
            raise ValueError("must be an address such as https://mirror.example.org:9000")
        return endpoint.rstrip("/")

    @field_validator("goes_bucket", "himawari_bucket", "gfs_bucket", "mrms_bucket", "blend_bucket")
    @classmethod
    def _is_a_bucket(cls, name: str, info: ValidationInfo) -> str:
        is_numbered = info.field_name in ("goes_bucket", "himawari_bucket")
        filled = _filled(name, satellite=19) if is_numbered else name
        if not _BUCKET.fullmatch(filled):
            raise ValueError("must be a bucket's name: 3 to 63 small letters, digits, dots and hyphens")
        return name

    @field_validator(*_FOLDERS)
    @classmethod
    def _is_a_folder(cls, template: str, info: ValidationInfo) -> str:
        template, (fillings, rule) = template.rstrip("/"), _FOLDERS[str(info.field_name)]
        if len({_key(template, **values) for values in fillings}) < len(fillings):
            raise ValueError(f"must give {rule}")
        return template

    @field_validator("himawari_since")
    @classmethod
    def _names_satellites(cls, since: dict[date, int]) -> dict[date, int]:
        if not since or not all(8 <= number <= 99 for number in since.values()):
            raise ValueError("must give each day a satellite from 8 up, as {2022-12-13 = 9}")
        return since

    @field_validator("mirs_buckets")
    @classmethod
    def _are_buckets(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names or len(set(names)) < len(names) or not all(map(_BUCKET.fullmatch, names)):
            raise ValueError('must name at least one bucket, and each once, as ["noaa-nesdis-n21-pds"]')
        return names

    @field_validator("dpr_versions")
    @classmethod
    def _are_versions(cls, versions: tuple[str, ...]) -> tuple[str, ...]:
        if not versions or not all(re.fullmatch(r"[0-9]{2}", version) for version in versions):
            raise ValueError('must hold versions of two digits, as ["08", "07"]')
        return versions

    @field_validator("gfs_keys")
    @classmethod
    def _are_steps_keys(cls, templates: tuple[str, ...]) -> tuple[str, ...]:
        if not templates:
            raise ValueError("must hold at least one template")
        for template in templates:
            keys = {_key(template, cycle=cycle, step=step) for cycle in _TIMES for step in (0, 1)}
            if len(keys) < 2 * len(_TIMES):
                raise ValueError(f"{template!r} must name the cycle's day and hour, and the step")
        return templates

    @field_validator("goes_east", "goes_west")
    @classmethod
    def _is_a_succession(cls, since: dict[int, date]) -> dict[int, date]:
        if not since or len(set(since.values())) < len(since) or not all(16 <= n <= 99 for n in since):
            raise ValueError("must give each satellite from 16 up a day of its own, as {19 = 2025-04-07}")
        return since


class Configuration(configuration.Configuration):
    sources: SourceSettings = SourceSettings.model_validate({})


def load_configuration() -> Configuration:
    return configuration.load_as(Configuration)


def _filled(template: str, **values: Any) -> str:
    try:
        return template.format(**values)
    except (KeyError, IndexError, ValueError, AttributeError, TypeError):
        names = ", ".join(f"{{{name}}}" for name in values)
        raise ValueError(f"{template!r} cannot be filled in: it may use {names}") from None


def _key(template: str, **values: Any) -> str:
    key = _filled(template, **values)
    if not _KEY.fullmatch(key):
        raise ValueError(f"{template!r} gives {key!r}, which is not a key in a bucket")
    return key

"""What `hydroest.toml` can say, and how it is read. A `HYDROEST_TABLE__KEY` variable overrides it."""

import difflib
import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from db.errors import SetupError
from db.settings.installation import Settings

NAME = "hydroest.toml"
MAX_BYTES = 1_000_000

# It names folders, routes and deployments.
DomainName = Annotated[str, StringConstraints(pattern=r"^[a-z0-9][a-z0-9_-]{0,59}$")]
Sector = Literal["full-disk", "conus", "meso1", "meso2"]
Interval = Literal["hourly", "daily", "weekly", "fixed", "never"]
Amount = Annotated[float, Field(gt=0, le=100_000)]

HIMAWARI = "himawari"
_CADENCE_MINUTES = {"full-disk": 10, "conus": 5, "meso1": 1, "meso2": 1}
# The places of the papers behind `regional` and `timelag`. MRMS covers both.
READY_DOMAINS: dict[str, dict[str, Any]] = {
    "hawaii": {
        "satellite": "west",
        "sector": "conus",
        "box": (-161, 18, -154, 23),
        "algorithms": ("he", "regional"),
    },
    "puerto-rico": {"sector": "conus", "box": (-68.5, 17, -64.5, 19.5), "algorithms": ("he", "timelag")},
}
READY_DOMAINS = {name: domain | {"calibrate_against": ("mrms",)} for name, domain in READY_DOMAINS.items()}
# Ours: how old a source's newest data may be. A GFS cycle is the newest until it is about ten hours old.
# MRMS comes within minutes, NOAA's rate within half an hour, MiRS within an hour or two, and DPR in about a day.
GREATEST_AGE_HOURS = {"gfs": 12.0, "mrms": 1.0, "noaa": 2.0, "mirs": 6.0, "dpr": 72.0}


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Domain(Table):
    """One satellite's sector, perhaps cut to a box; or a mosaic of two such domains."""

    ready: Literal["hawaii", "puerto-rico"] | None = None
    satellite: Literal["east", "west", "himawari", 16, 17, 18, 19] = "east"
    sector: Sector = "full-disk"
    box: tuple[float, float, float, float] | None = None
    dem: Path | None = None
    mosaic: tuple[DomainName, ...] = ()
    algorithms: tuple[str, ...] = Field(default=("he",), min_length=1)
    references: tuple[Literal["mrms", "dpr", "noaa"], ...] = ("mrms", "dpr", "noaa")
    recalibrate: dict[str, Interval] = {}
    calibrate_against: tuple[Literal["mirs", "mrms"], ...] = ("mirs", "mrms")
    totals: bool = True
    follow_motion: bool = True
    late_minutes: Amount | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_ready(cls, given: Any) -> Any:
        name = given.get("ready") if isinstance(given, dict) else None
        if not isinstance(name, str) or name not in READY_DOMAINS:
            return given
        daily = {} if "algorithms" in given else {"recalibrate": {"he": "daily"}}
        return READY_DOMAINS[name] | daily | given

    @field_validator("satellite", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        name = str(value).strip().lower().removeprefix("goes").lstrip("- ")
        return int(name) if name.isdecimal() else name

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.mosaic and (
            own := self.model_fields_set & {"satellite", "sector", "box", "dem", "recalibrate"}
        ):
            raise ValueError(f"a mosaic takes its {min(own)} from its parts")
        if self.satellite == HIMAWARI and self.sector != "full-disk":
            raise ValueError("Himawari is read only as its full disk: cut that with a box")
        if stray := self.recalibrate.keys() - set(self.algorithms):
            raise ValueError(f"recalibrate names {min(stray)}, which is not among its algorithms")
        return self

    @property
    def cadence(self) -> timedelta:
        return timedelta(minutes=_CADENCE_MINUTES[self.sector])

    @property
    def late_after(self) -> timedelta:
        """From a scan's start. It lands one cadence later and is the newest for one more; 15 minutes are slack."""
        if self.late_minutes is not None:
            return timedelta(minutes=self.late_minutes)
        return 2 * self.cadence + timedelta(minutes=15)


class Schedule(Table):
    poll_seconds: float = Field(default=60, ge=5, le=3600)
    catch_up_hours: float = Field(default=6, gt=0, le=720)


class Matching(Table):
    """MiRS comes up to an hour late, so a scan waits that long to be matched with it."""

    wait_minutes: float = Field(default=70, ge=0, le=1440)
    look_back_hours: float = Field(default=12, gt=0, le=720)


class Retention(Table):
    """Each age counts from publication."""

    rates_days: Amount = 3
    totals_days: Amount = 10
    superseded_hours: Amount = 6
    max_gb: Amount = 100
    # Ours: several times what the defaults write between two runs of retention. 0 keeps no floor.
    min_free_gb: float = Field(default=5, ge=0, le=100_000)
    runs_days: Amount = 7
    matches_days: Amount = 14
    matches_gb: Amount = 5
    calibrations_days: Amount = 30
    tallies_days: Amount = 35


class Alerts(Table):
    """`urls` are Apprise's, such as `mailtos://…` or `tgram://…`."""

    webhook_url: SecretStr | None = None
    urls: tuple[SecretStr, ...] = ()

    @field_validator("webhook_url")
    @classmethod
    def _is_http(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not url.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must start with http:// or https://")
        return url


class SourceAges(BaseModel, frozen=True, extra="allow", allow_inf_nan=False):
    """The part of `[sources]` that the status needs. `flows.sources.settings` knows and checks the other keys."""

    greatest_age_hours: dict[
        Literal["gfs", "mrms", "noaa", "mirs", "dpr"], Annotated[float, Field(gt=0, le=720)]
    ] = {}  # in place of ours


class Configuration(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="HYDROEST_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True, extra="forbid"
    )

    domains: dict[DomainName, Domain] = Field(
        default={"east": Domain(algorithms=("he", "scampr"), recalibrate={"he": "daily"})}, min_length=1
    )
    schedule: Schedule = Schedule()
    matching: Matching = Matching()
    retention: Retention = Retention()
    alerts: Alerts = Alerts()
    sources: SourceAges = SourceAges()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        for name, domain in self.domains.items():
            if domain.mosaic and len(set(domain.mosaic)) < 2:
                raise ValueError(f"domains.{name}.mosaic needs two domains")
            for part_name in domain.mosaic:
                part = self.domains.get(part_name)
                if part is None or part.mosaic or part.sector.startswith("meso"):
                    raise ValueError(
                        f"domains.{name}.mosaic: {part_name} is no full-disk or CONUS domain here"
                    )
                if lacking := set(domain.algorithms) - set(part.algorithms):
                    raise ValueError(
                        f"domains.{name} needs the algorithm {min(lacking)} in domains.{part_name}"
                    )
        if self.retention.rates_days * 24 < self.schedule.catch_up_hours + 2:
            raise ValueError("retention.rates_days must outlast schedule.catch_up_hours by two hours")
        return self


Loaded = TypeVar("Loaded", bound=Configuration)


def configuration_path() -> Path:
    """`HYDROEST_CONFIG`, else the one in the working folder, else the home's, which need not exist."""
    settings = Settings()
    if settings.config is not None:
        return settings.config.expanduser().absolute()
    return Path(NAME).absolute() if Path(NAME).exists() else settings.home / NAME


def load_configuration() -> Configuration:
    return load_as(Configuration)


def load_as(model: type[Loaded]) -> Loaded:
    path = configuration_path()
    tables = _read(path) if path.exists() or path != Settings().home / NAME else {}
    try:
        if unknown := sorted(tables.keys() - Configuration.model_fields.keys()):
            raise SetupError(f"{path}: {_unknown_key(model, (unknown[0],))}")
        if (endpoint := os.environ.get("HYDROEST_SOURCE_ENDPOINT")) and isinstance(
            tables.setdefault("sources", {}), dict
        ):
            tables["sources"]["endpoint"] = endpoint
        configuration = model(**tables)
    except ValidationError as error:
        first = error.errors()[0]
        variable = "HYDROEST_" + "__".join(map(str, first["loc"])).upper()
        if first["loc"] == ("sources", "endpoint") and endpoint:
            variable = "HYDROEST_SOURCE_ENDPOINT"
        raise SetupError(
            f"{variable if variable in os.environ else path}: {_explained(model, first)}"
        ) from None
    except SettingsError as error:
        raise SetupError(f"a HYDROEST_ variable is not JSON: {error}") from None
    if key := next(_truths_for_numbers(tables, configuration.model_dump()), None):
        raise SetupError(f"{path}: {key}: takes a number, not true or false")
    domains = {name: _with_paths_from(path.parent, domain) for name, domain in configuration.domains.items()}
    return configuration.model_copy(update={"domains": domains})


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SetupError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise SetupError(f"{path}: is over the limit of {MAX_BYTES:,} bytes")
    try:
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        # Text copied from a web page has no-break spaces, which look right and are not TOML.
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise SetupError(f"{path}: is not TOML: {error}") from None


def _truths_for_numbers(given: Any, taken: Any, key: str = "") -> Iterator[str]:
    """Pydantic takes true for 1, and `retention.max_gb = true` would then delete all but a gigabyte."""
    if isinstance(given, dict) and isinstance(taken, dict):
        for name in given:
            yield from _truths_for_numbers(given[name], taken.get(name), f"{key}.{name}")
    elif isinstance(given, list) and isinstance(taken, tuple):
        for item, value in zip(given, taken, strict=False):
            yield from _truths_for_numbers(item, value, key)
    elif isinstance(given, bool) and type(taken) in (int, float):
        yield key.lstrip(".")


def _explained(model: type[Configuration], error: ErrorDetails) -> str:
    location = tuple(str(part) for part in error["loc"])
    if error["type"] == "extra_forbidden":
        return _unknown_key(model, location)
    if error["type"] == "string_pattern_mismatch" and location[:1] == ("domains",):
        return f"the domain name {error['input']!r} may hold only lower-case letters, digits, - and _"
    cause = error["msg"].removeprefix("Value error, ")
    return f"{'.'.join(location)}: {cause}" if location else cause


def _unknown_key(model: type[Configuration], location: tuple[str, ...]) -> str:
    table: Any = model
    if location[0] == "domains" and len(location) > 2:
        table = Domain
    else:
        for name in location[:-1]:
            inner = table.model_fields[name].annotation if name in table.model_fields else None
            table = inner if isinstance(inner, type) and issubclass(inner, BaseModel) else table
    nearest = difflib.get_close_matches(location[-1].lower(), table.model_fields, 1, 0)[0]
    return f"there is no setting {'.'.join(location)}; the nearest is {nearest}"


def _with_paths_from(folder: Path, domain: Domain) -> Domain:
    return (
        domain if domain.dem is None else domain.model_copy(update={"dem": folder / domain.dem.expanduser()})
    )

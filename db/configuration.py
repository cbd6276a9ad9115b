"""What `hydroest.toml` can say. A variable such as `HYDROEST_RETENTION__RATES_DAYS` overrides the file."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    StringConstraints,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from db.source_settings import SourceSettings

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
    sources: SourceSettings = SourceSettings.model_validate({})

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

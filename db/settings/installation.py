"""Where an installation keeps things."""

from pathlib import Path

from platformdirs import user_data_path
from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """Read from `HYDROEST_*` variables."""

    model_config = SettingsConfigDict(env_prefix="HYDROEST_", env_ignore_empty=True, frozen=True)

    home: Path = Field(default_factory=lambda: user_data_path("hydroest"))
    database_url: SecretStr | None = None
    portal_password: SecretStr | None = None
    store_url: str | None = None
    config: Path | None = None
    dask_address: str | None = None
    prefect_login: str = "on"

    @field_validator("home")
    @classmethod
    def _make_absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @property
    def gfs_cache(self) -> Path:
        return self.home / "cache" / "gfs"

    @property
    def downloads(self) -> Path:
        return self.home / "cache" / "downloads"

    @property
    def scratch(self) -> Path:
        return self.home / "cache" / "scratch"

    @property
    def store_location(self) -> str:
        return self.store_url or str(self.home / "products")

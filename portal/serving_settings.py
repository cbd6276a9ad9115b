"""How the portal is reached, from `HYDROEST_*` variables."""

from typing import Annotated, Self

import limits
from pydantic import Field, PlainValidator, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from db.errors import SetupError


def _rate(text: str) -> limits.RateLimitItem | None:
    if text.strip().lower() in ("none", "off", "0"):
        return None
    try:
        return limits.parse(text)
    except ValueError:
        raise ValueError("must be a rate such as 600/minute, or none") from None


Rate = Annotated[limits.RateLimitItem | None, NoDecode, PlainValidator(_rate)]


class ServingSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="HYDROEST_", env_ignore_empty=True, frozen=True)

    behind_tls: bool = False
    proxies: int = Field(default=0, ge=0)
    # Ours. A loop of 72 frames on a large screen, with clouds and a swipe, is about 7,000 tiles.
    rate_limit: Rate = Field(default="20000/minute")  # type: ignore[assignment]
    costly_rate_limit: Rate = Field(default="120/minute")  # type: ignore[assignment]
    limit_loopback: bool = False
    # Ours.
    max_connections: int = Field(default=2048, ge=16)
    max_downloads: int = Field(default=256, ge=1)
    stall_seconds: float = Field(default=120, ge=1, allow_inf_nan=False)

    @classmethod
    def read(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ")
            raise SetupError(f"HYDROEST_{str(fault['loc'][0]).upper()}: {cause}") from None

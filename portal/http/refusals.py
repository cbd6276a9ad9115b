"""Expected failures, answered with a status and a reason: JSON for programs, a page for people."""

import logging
from collections.abc import Collection, Mapping
from http import HTTPStatus
from typing import Any

from django.core.exceptions import DisallowedHost
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.utils.deprecation import MiddlewareMixin
from ninja.errors import ValidationError
from obstore.exceptions import BaseError as StoreError
from rasterio.errors import RasterioIOError
from sqlalchemy.exc import SQLAlchemyError

from db.errors import SetupError

log = logging.getLogger(__name__)


class DamagedProduct(Exception):
    """The store holds something other than what was published."""


JSON_ROUTES = ("/api/", "/stac", "/tiles/", "/basemap/", "/healthz", "/metrics")
OUTAGES = (
    (SQLAlchemyError, "The catalogue is not answering."),
    (SetupError, "The portal cannot reach its catalogue, its store or its settings."),
    (
        (RasterioIOError, FileNotFoundError, StoreError, DamagedProduct),
        "The product's file cannot be read from the store.",
    ),
)


class Refusal(Exception):
    """The reason is shown to the visitor."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class WrongParameter(Refusal):
    def __init__(self, name: str, cause: str) -> None:
        super().__init__(HTTPStatus.BAD_REQUEST, f"{name}: {cause}")
        self.cause = cause


class TooMany(Refusal):
    def __init__(self, reason: str, wait_s: int) -> None:
        super().__init__(HTTPStatus.TOO_MANY_REQUESTS, f"{reason} Try again in {wait_s} s.")
        self.wait_s = wait_s

    def response(self, request: HttpRequest) -> HttpResponse:
        response = refuse(request, self.status, str(self))
        response["Retry-After"] = self.wait_s
        return response


def refuse_unknown(request: HttpRequest, known: Collection[str], *, may_repeat: bool = False) -> None:
    """Ignoring a misspelt parameter would give the wrong answer without a word."""
    for name, values in request.GET.lists():
        if name not in known:
            raise WrongParameter(
                name, f"not one of {', '.join(known)}" if known else "this takes no parameter"
            )
        if len(values) > 1 and not may_repeat:
            raise WrongParameter(name, "is given more than once")


class RefusalMiddleware(MiddlewareMixin):
    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if isinstance(error, TooMany):
            return error.response(request)
        if isinstance(error, Refusal):
            return refuse(request, error.status, str(error))
        for kinds, reason in OUTAGES:
            if isinstance(error, kinds):
                # The cause may name hosts and folders, so only the operator sees it.
                log.error("%s: %s", reason.rstrip("."), " ".join(str(error).split()))
                response = refuse(request, HTTPStatus.SERVICE_UNAVAILABLE, reason)
                response["Retry-After"] = "10"
                return response
        return None


def refuse(request: HttpRequest, status: HTTPStatus, reason: str) -> HttpResponse:
    if request.path.startswith(JSON_ROUTES):
        return JsonResponse({"status": "error", "detail": reason}, status=status)
    return render(request, "portal/refusal.html", {"status": status, "reason": reason}, status=status)


def cause_of(fault: Mapping[str, Any]) -> str:
    """Of one of pydantic's errors."""
    return str(fault["msg"]).removeprefix("Value error, ")


def name_wrong_parameters(request: HttpRequest, error: ValidationError) -> HttpResponse:
    # A location is the request's part, the argument, the field, and then any place within it.
    reason = "; ".join(f"{fault['loc'][:3][-1]}: {cause_of(fault)}" for fault in error.errors[:5])
    return refuse(request, HTTPStatus.BAD_REQUEST, reason)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    return refuse(request, HTTPStatus.NOT_FOUND, "There is nothing at this address.")


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    if isinstance(exception, DisallowedHost):
        return refuse(request, HTTPStatus.BAD_REQUEST, "Host: this name is not in HYDROEST_ALLOWED_HOSTS.")
    return refuse(request, HTTPStatus.BAD_REQUEST, "The request cannot be read.")


def server_error(request: HttpRequest) -> HttpResponse:
    return refuse(request, HTTPStatus.INTERNAL_SERVER_ERROR, "The portal failed. Its log has the cause.")

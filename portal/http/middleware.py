"""What every reply goes through: gzip, HEAD, and the content security policy."""

import re
from collections.abc import Callable
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse
from django.middleware.gzip import GZipMiddleware

from portal.http.refusals import refuse

View = Callable[[HttpRequest], HttpResponse]

_TEXT = re.compile(r"text/|[^;]*(json|javascript|xml)")


class TextGzip(GZipMiddleware):
    """Pictures and COGs are compressed already, and a byte range must be of the file itself."""

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        is_whole = response.status_code == HTTPStatus.OK and not (
            response.streaming and request.method == "HEAD"
        )
        if is_whole and _TEXT.match(response.get("Content-Type", "")):
            return super().process_response(request, response)
        return response


# A page loads only this server's files, and runs no inline script.
# Leaflet and Swagger UI both hold small images as data: addresses.
POLICY = (
    "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'"
)


def content_security_policy(get_response: View) -> View:
    def respond(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response["Content-Security-Policy"] = POLICY
        return response

    return respond


def refuse_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    """For a request that fails the CSRF check. No page takes a POST, so that is the real fault."""
    response = refuse(request, HTTPStatus.METHOD_NOT_ALLOWED, "This address can only be read.")
    response["Allow"] = "GET, HEAD"
    return response


def head_as_get(get_response: View) -> View:
    """For the API and STAC, whose operations know only GET. The server leaves out the body."""

    def respond(request: HttpRequest) -> HttpResponse:
        if request.method != "HEAD" or not request.path.startswith(("/api/", "/stac")):
            return get_response(request)
        request.method = "GET"
        try:
            return get_response(request)
        finally:
            request.method = "HEAD"

    return respond

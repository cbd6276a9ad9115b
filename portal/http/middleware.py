"""What every reply goes through: gzip, cross-origin reading, HEAD, and the content security policy."""

import re
from collections.abc import Callable
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse
from django.middleware.gzip import GZipMiddleware

from portal.http.refusals import refuse

# Gzip for text. Pictures and COGs are compressed already, and a byte range must be of the file itself.

_TEXT = re.compile(r"text/|[^;]*(json|javascript|xml)")


class TextGzip(GZipMiddleware):
    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        is_whole = response.status_code == HTTPStatus.OK and not (
            response.streaming and request.method == "HEAD"
        )
        if is_whole and _TEXT.match(response.get("Content-Type", "")):
            return super().process_response(request, response)
        return response


# The content security policy: a page loads only this server's files, and runs no inline script.

View = Callable[[HttpRequest], HttpResponse]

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


# Other sites may read the data. No route has a cookie, an account or a side effect, so nothing can be forged.

_OPEN_ROUTES = re.compile(r"/(api|tiles|basemap|stac)(/|$)|/(products|calibrations)/[^/]+/[^/]+\.\w+$")
_POST_ROUTES = ("/api/area", "/stac/search")
_EXPOSED = "Accept-Ranges, Content-Disposition, Content-Length, Content-Range, ETag, Retry-After"
_ACCEPTED = "Content-Type, If-Match, If-Modified-Since, If-None-Match, If-Range, Range"


def open_to_other_sites(get_response: View) -> View:
    def respond(request: HttpRequest) -> HttpResponse:
        if not _OPEN_ROUTES.match(request.path):
            return get_response(request)
        # As `csrf_exempt` on each of these views, so that a wrong method gets 405 and not 403.
        request.csrf_processing_done = True
        if request.method == "OPTIONS" and "HTTP_ACCESS_CONTROL_REQUEST_METHOD" in request.META:
            response = _preflight(request)
        else:
            response = get_response(request)
        response["Access-Control-Allow-Origin"] = "*"
        response["Access-Control-Expose-Headers"] = _EXPOSED
        return response

    return respond


def refuse_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    """For a request that fails the CSRF check. No page takes a POST, so that is the real fault."""
    response = refuse(request, HTTPStatus.METHOD_NOT_ALLOWED, "This address can only be read.")
    response["Allow"] = "GET, HEAD"
    return response


def _preflight(request: HttpRequest) -> HttpResponse:
    methods = "GET, HEAD, OPTIONS" + (", POST" if request.path.startswith(_POST_ROUTES) else "")
    headers = {"Allow-Methods": methods, "Allow-Headers": _ACCEPTED, "Max-Age": "86400"}
    return HttpResponse(
        status=HTTPStatus.NO_CONTENT,
        headers={f"Access-Control-{name}": text for name, text in headers.items()},
    )


# HEAD for the API and STAC, whose operations know only GET. The server leaves out the body.


def answer_head_as_get(get_response: View) -> View:
    def respond(request: HttpRequest) -> HttpResponse:
        if request.method != "HEAD" or not request.path.startswith(("/api/", "/stac")):
            return get_response(request)
        request.method = "GET"
        try:
            return get_response(request)
        finally:
            request.method = "HEAD"

    return respond

"""Django's settings. There is no Django database: the portal reads the catalogue through `db.products.queries`."""

import os
import secrets

from portal.serving_settings import ServingSettings

# Nothing is signed yet, so a key that lasts as long as the process will do when none is given.
SECRET_KEY = os.environ.get("HYDROEST_SECRET_KEY") or secrets.token_urlsafe(50)
ALLOWED_HOSTS = os.environ.get("HYDROEST_ALLOWED_HOSTS", "").replace(",", " ").split() or [
    "localhost",
    "127.0.0.1",
    "[::1]",
]
PREFECT_UI_URL = os.environ.get("HYDROEST_PREFECT_UI_URL", "").rstrip("/")
# Where the stack itself reaches Prefect, which visitors from elsewhere cannot.
LOCAL_PREFECT_UI_URL = os.environ.get("HYDROEST_LOCAL_PREFECT_UI_URL", "")

_serving = ServingSettings.read()
PROXIES, LIMIT_LOOPBACK = _serving.proxies, _serving.limit_loopback
RATE_LIMIT, COSTLY_RATE_LIMIT = _serving.rate_limit, _serving.costly_rate_limit
# Just over the largest polygon, whose route has its own words for it.
DATA_UPLOAD_MAX_MEMORY_SIZE = 25_000_000
CSRF_FAILURE_VIEW = "portal.http.middleware.refuse_form"
if _serving.behind_tls:
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = CSRF_COOKIE_SECURE = True
    # The stack and Prometheus ask for these directly.
    SECURE_REDIRECT_EXEMPT = [r"^healthz$", r"^metrics$"]
    # Under the year that browsers' preload lists ask for, so a name never gets onto one by accident.
    SECURE_HSTS_SECONDS = 30 * 86400
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

DEBUG = False
ROOT_URLCONF = "portal.urls"
APPEND_SLASH = False
TIME_ZONE = "UTC"
USE_I18N = False

# Ninja is listed so that it serves its own copy of Swagger UI, and not a CDN's.
INSTALLED_APPS = [
    "django.contrib.humanize",
    "django.contrib.staticfiles",
    "corsheaders",
    "leaflet",
    "ninja",
    "portal",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "portal.http.middleware.content_security_policy",
    "portal.http.middleware.TextGzip",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "corsheaders.middleware.CorsMiddleware",
    "portal.http.throttle.Throttle",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "portal.http.middleware.head_as_get",
    "portal.http.refusals.RefusalMiddleware",
]
TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]

# Other sites may read the data. No route has a cookie, an account or a side effect, so nothing can be forged.
CORS_ALLOW_ALL_ORIGINS = True
CORS_URLS_REGEX = r"/(api|tiles|basemap|stac)(/|$)|/(products|calibrations)/[^/]+/[^/]+\.\w+$"
CORS_ALLOW_METHODS = ["GET", "HEAD", "OPTIONS", "POST"]
CORS_ALLOW_HEADERS = ["Content-Type", "If-Match", "If-Modified-Since", "If-None-Match", "If-Range", "Range"]
CORS_EXPOSE_HEADERS = [
    "Accept-Ranges",
    "Content-Disposition",
    "Content-Length",
    "Content-Range",
    "ETag",
    "Retry-After",
]

STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True

# Without DEBUG, Django would only mail its errors.
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"timed": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "timed"}},
    "loggers": {name: {"handlers": ["stderr"], "level": "ERROR"} for name in ("django", "portal", "uvicorn")},
}

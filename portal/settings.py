"""Django's settings. There is no Django database: the portal reads the catalogue through `db.queries`."""

import os
import secrets

# Nothing is signed yet, so a key that lasts as long as the process will do when none is given.
SECRET_KEY = os.environ.get("HYDROEST_SECRET_KEY") or secrets.token_urlsafe(50)
ALLOWED_HOSTS = os.environ.get("HYDROEST_ALLOWED_HOSTS", "").replace(",", " ").split() or [
    "localhost",
    "127.0.0.1",
    "[::1]",
]
PREFECT_UI_URL = os.environ.get("HYDROEST_PREFECT_UI_URL", "").rstrip("/")

DEBUG = False
ROOT_URLCONF = "portal.urls"
APPEND_SLASH = False
TIME_ZONE = "UTC"
USE_I18N = False

# Ninja is listed so that it serves its own copy of Swagger UI, and not a CDN's.
INSTALLED_APPS = ["django.contrib.humanize", "django.contrib.staticfiles", "leaflet", "ninja", "portal"]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "portal.security.content_security_policy",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "portal.refusals.RefusalMiddleware",
]
TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]

STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True

# Without DEBUG, Django would only mail its errors.
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"timed": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "timed"}},
    "loggers": {name: {"handlers": ["stderr"], "level": "ERROR"} for name in ("django", "portal")},
}

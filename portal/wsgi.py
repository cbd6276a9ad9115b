"""The WSGI application: `portal.wsgi:application`. `portal.server` serves it, and so can any WSGI server."""

import os
from importlib import import_module

from django.core.cache import close_caches
from django.core.handlers.base import reset_urlconf
from django.core.signals import request_finished, request_started
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, reset_queries

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "portal.settings")
# Or GDAL lists a whole day's folder, on S3 too, each time that it opens a product.
os.environ.setdefault("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR")
# In MB. Open datasets keep their inflated blocks, by default in a twentieth of the memory.
os.environ.setdefault("GDAL_CACHEMAX", "64")

application = get_wsgi_application()
# Django has no database, cache or second set of routes here, and tending them slows a cached tile.
for signal in (request_started, request_finished):
    for receiver in (close_old_connections, reset_queries, close_caches, reset_urlconf):
        signal.disconnect(receiver)
# Now and not at the first request, so that a server that answers is ready.
import_module("portal.urls")

"""The WSGI application: `portal.wsgi:application`. `portal.server` serves it, and so can any WSGI server."""

import os
from importlib import import_module

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "portal.settings")
# Or GDAL lists a whole day's folder, on S3 too, each time that it opens a product.
os.environ.setdefault("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR")
# In MB. Open datasets keep their inflated blocks, by default in a twentieth of the memory.
os.environ.setdefault("GDAL_CACHEMAX", "64")

application = get_wsgi_application()
# Now and not at the first request, so that a server that answers is ready.
import_module("portal.urls")

"""Routes. Ids and tile numbers arrive as text, so that each view can say what is wrong with one."""

from django.urls import path
from django.views.generic import RedirectView

from portal.api.root import api
from portal.http import refusals
from portal.stac.routes import stac_api
from portal.views import downloads, downloads_page, map_page, pages, status_page, tiles, validation_page

urlpatterns = [
    # First, for they are tried in order and most requests are for this one.
    path("tiles/<product_id>/<z>/<x>/<y>.png", tiles.product_tile),
    path("", map_page.show, name="map"),
    path("validation", validation_page.show, name="validation"),
    path("validation/<name>.csv", validation_page.sheet, name="validation-sheet"),
    path("status", status_page.show, name="status"),
    path("about", pages.about, name="about"),
    path("downloads", downloads_page.show, name="downloads"),
    path("products/<product_id>", pages.product, name="product"),
    path("products/<product_id>/rain.tif", downloads.rain, name="download"),
    path("products/<product_id>/quality.tif", downloads.quality, name="quality-download"),
    path("calibrations/<calibration_id>", pages.calibration, name="calibration"),
    path("calibrations/<calibration_id>/calibration.json", pages.file, name="calibration-file"),
    path("calibrations/<calibration_id>/plots.png", pages.plots, name="calibration-plots"),
    path("tiles/<product_id>/tilejson.json", tiles.tilejson, name="tilejson"),
    path("tiles/layers/<layer_ids>/<z>/<x>/<y>.png", tiles.layer_tile),
    path("basemap/<z>/<x>/<y>.json", tiles.outline_tile),
    path("api/", api.urls),
    path("", stac_api.urls),
    path("stac/", RedirectView.as_view(url="/stac")),
    path("healthz", status_page.check),
    path("metrics", status_page.metrics),
]

handler400 = refusals.bad_request
handler404 = refusals.not_found
handler500 = refusals.server_error

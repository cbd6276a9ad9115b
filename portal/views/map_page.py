"""The map. The page names the series and the product to open; its script fetches the rest."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from db.queries import newest_of_each_series
from hecore.maps.outlines import CREDIT
from hecore.maps.palette import DRY, LEGENDS, MISSING, RATE, css_colour
from portal.labels import product_title, series_key
from portal.lookup import read_only_catalogue, stored_product


@require_safe
@never_cache
def show(request: HttpRequest) -> HttpResponse:
    choices = newest_of_each_series(read_only_catalogue(), rain_from=RATE.lower_bounds[0])
    opening = choices[0] if choices else None
    if "product" in request.GET:
        opening = stored_product(request.GET["product"])
        if series_key(opening) not in map(series_key, choices):
            choices.append(opening)
    choices.sort(key=lambda product: (product.domain, product.algorithm, product.period_hours))
    setup = {
        "productId": opening.id if opening else None,
        "credit": CREDIT,
        "dry": css_colour(DRY),
        "missing": css_colour(MISSING),
        "legends": {
            units: {
                "title": legend.title,
                "bounds": legend.lower_bounds,
                "colours": list(map(css_colour, legend.colours)),
            }
            for units, legend in LEGENDS.items()
        },
    }
    series = [
        {"key": series_key(product), "title": product_title(product), "product": product}
        for product in choices
    ]
    return render(request, "portal/map.html", {"setup": setup, "series": series})

"""Read the portal's replies with none of the portal's code."""

import io
import json
import math

import numpy as np
from PIL import Image


def strict_json(response, status=200):
    def reject(constant):
        raise ValueError(f"{constant} is not JSON")

    assert response.status_code == status, response.content
    return json.loads(response.content, parse_constant=reject)


def point(client, product_id, lat, lon):
    return strict_json(client.get(f"/api/products/{product_id}/point", {"lat": lat, "lon": lon}))


def pixels(response):
    assert response.status_code == 200, response.content
    return np.array(Image.open(io.BytesIO(response.content)).convert("RGBA"))


def colour_at(client, product_id, lat, lon, zoom=7):
    """By OpenStreetMap's formula for tile numbers."""
    x = (lon + 180) / 360 * 2**zoom
    y = (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * 2**zoom
    tile = pixels(client.get(f"/tiles/{product_id}/{zoom}/{int(x)}/{int(y)}.png"))
    return "#" + bytes(tile[int(y % 1 * 256), int(x % 1 * 256)]).hex()


def map_setup(client, address="/"):
    """What the map page tells its script."""
    page = client.get(address).text
    return json.loads(page.split('<script id="setup" type="application/json">')[1].split("</script>")[0])

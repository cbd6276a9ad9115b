import numpy as np
import pytest

from hecore.kinds import INFRARED, RADAR_RATE
from hecore.maps.palette import CLOUDS, MISSING, RATE, css_colour
from tests.portal.replies import colour_at, strict_json


@pytest.fixture
def add(publish):
    def add(variable, values, domain="gulf", west=-90, seconds=0):
        kind, values = INFRARED if variable == "infrared" else RADAR_RATE, np.full((100, 100), values)
        return publish(
            values, kind=kind, domain=domain, west=west, minute=seconds / 60, simulated=True, source="x"
        )

    return add


def listed(client, **query):
    return strict_json(client.get("/api/layers", query))["items"]


def test_layers_are_listed_oldest_first_and_are_no_products(client, add):
    later, earlier = add("radar", 1, seconds=600), add("radar", 1)
    add("infrared", 220)

    assert [item["id"] for item in listed(client, domain="gulf", kind="radar")] == [earlier, later]
    [item] = listed(client, domain="gulf", kind="radar", start="2024-06-01T12:10Z")
    assert (item["id"], item["simulated"], item["bounds"]) == (later, True, [-90, 28, -88, 30])
    for route in ("/api/products", "/api/products?variable=radar", "/api/series", "/api/variables"):
        assert strict_json(client.get(route))["items"] == []
    assert strict_json(client.get(f"/stac/search?ids={later}"))["features"] == []
    assert {
        client.get(route).status_code for route in (f"/products/{later}", f"/tiles/{later}/0/0/0.png")
    } == {404}
    assert [client.get(f"/tiles/layers/{ids}/0/0/0.png").status_code for ids in ("99", "x", "1-3")] == [
        404
    ] * 3


def test_radar_has_the_rain_s_colours_and_what_it_does_not_see_is_not_dry(client, add):
    layer = add("radar", np.repeat([6, 0, np.nan, np.nan], 25))

    wet, dry, *unseen = (colour_at(client, f"layers/{layer}", 29, lon) for lon in (-89.8, -89.3, -88.5, -70))

    assert (wet, dry[-2:], unseen) == (css_colour(RATE.rgba(6)), "00", [css_colour(MISSING)] * 2)


def test_cold_cloud_is_white_and_warm_ground_and_no_data_are_clear(client, add):
    layer = add("infrared", np.repeat([195, 300, np.nan, np.nan], 25))

    cold, *clear = (colour_at(client, f"layers/{layer}", 29, lon) for lon in (-89.8, -89.3, -88.99, -70))

    assert cold.startswith("#ffffffe") and [colour[-2:] for colour in clear] == ["00"] * 3


@pytest.mark.parametrize("ground", ["fbfaf6", "dfeaf3", "2a333c", "141d27"])  # land and sea, light and dark
def test_no_shade_of_cloud_looks_like_missing_data(ground):
    def seen(colours):
        share = colours[..., 3:] / 255
        return share * colours[..., :3] + (1 - share) * list(bytes.fromhex(ground))

    assert np.linalg.norm(seen(CLOUDS.table) - seen(np.array(MISSING)), axis=1).min() > 20


def test_a_mosaic_joins_its_parts_clouds_across_the_antimeridian(client, add, publish):
    publish(domain="both", sources=(), parent_ids=(publish(domain="east"), publish(domain="west")))
    add("infrared", 195, "east", west=-180.5, seconds=20)
    add("infrared", 300, "west", west=178.5, seconds=22)

    [item] = listed(client, domain="both", kind="infrared", end="2024-06-01T12:00Z")

    assert (item["time"], item["bounds"]) == ("2024-06-01T12:00:00Z", [-181.5, 28, -178.5, 30])
    joined = item["tile_url"].removeprefix("/tiles/").split("/{z}")[0]
    assert [colour_at(client, joined, 29, lon)[-2:] != "00" for lon in (179.8, -179.8)] == [False, True]

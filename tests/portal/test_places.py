import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from django.test import Client

from tests.portal.replies import strict_json


def items(client, address, **query):
    return strict_json(client.get(address, query))["items"]


def test_a_town_is_found_however_its_name_is_written(client):
    found = {
        "SAO paulo": ("São Paulo", None, "Brazil"),
        "Bombay": ("Mumbai", None, "India"),
        "Москва": ("Moscow", None, "Russia"),
        "lodz": ("Łódź", None, "Poland"),
        "tegucig": ("Tegucigalpa", None, "Honduras"),
        "Paris": ("Paris", None, "France"),
        "paris texas": ("Paris", "Texas", "United States"),
        "Springfield, IL": ("Springfield", "Illinois", "United States"),
        "saint louis, MO, USA": ("St. Louis", "Missouri", "United States"),
        "cordoba, spain": ("Córdoba", None, "Spain"),
    }
    for query, town in found.items():
        first = items(client, "/api/places", q=query)[0]
        assert (first["name"], first["region"], first["country"]) == town, query
    for query in ("zzqqx", ",", "\t", "\0", "Springfield, Narnia"):
        assert items(client, "/api/places", q=query) == [], query


def test_the_nearest_town_comes_with_its_distance_and_direction(client):
    def nearest(lat, lon):
        return strict_json(client.get("/api/places/nearest", {"lat": lat, "lon": lon}))

    # Key West is at 24.555°N 81.782°W, and half a degree of latitude is 55.4 km.
    south = nearest(24.055, -81.782)
    assert (south["name"], south["direction"]) == ("Key West", "S")
    assert south["distance_km"] == pytest.approx(55.4, abs=0.5)
    assert nearest(-16.5, -179.9)["country"] == nearest(-16.5, 180.1)["country"] == "Fiji"
    assert nearest(-49, -123)["name"] is None


def test_a_tile_labels_its_large_towns_and_not_their_suburbs(client):
    names = [town["name"] for town in items(client, "/api/places/labels/6/18/24")]
    assert names[0] == "New York City" and "Brooklyn" not in names and len(names) <= 5
    assert items(client, "/api/places/labels/6/8/26") == []


def test_the_heaviest_are_single_cells_well_apart_and_each_town_comes_once(client, publish):
    values = np.zeros((600, 600))
    values[:, :30] = np.nan
    for lat, lon, value in [
        (25.77, -80.19, 80.3),  # Miami
        (26.01, -80.15, 70),  # 27 km from it
        (24.55, -81.79, 60),  # Key West
        (24.55, -82.59, 50),  # 81 km west of it, with no other town
        (25.01, -87.01, 90),  # the middle of the Gulf
    ]:
        values[int((32 - lat) / 0.02), int((lon + 91) / 0.02)] = value
    address = f"/api/products/{publish(values, west=-91, north=32, period_hours=24, quality=75)}/heaviest"

    peaks = items(client, address)

    assert [peak["value"] for peak in peaks] == [90, 80.3, 60]
    assert (peaks[1]["lat"], peaks[1]["lon"], peaks[1]["observed_percent"]) == (25.77, -80.19, 75)
    assert [peak["place"]["name"] for peak in peaks[1:]] == ["Miami", "Key West"]
    assert [peak["value"] for peak in items(client, address, within_km=100)] == [80.3, 60]


def test_the_heaviest_past_the_antimeridian_and_of_no_rain(client, publish):
    values = np.zeros((100, 100))
    values[25, 75] = 9
    [peak] = items(client, f"/api/products/{publish(values, west=179, north=-16)}/heaviest")
    assert (peak["lon"], peak["observed_percent"], peak["place"]["country"]) == (-179.49, None, "Fiji")
    assert items(client, f"/api/products/{publish(np.nan, minute=10)}/heaviest") == []


def test_wrong_parameters_of_places_layers_and_tiles_are_named(client, publish):
    product = publish()
    for address, name in {
        "/api/places": "q",
        "/api/places?q=a&town=b": "town",
        "/api/places/nearest?lat=nan&lon=0": "lat",
        "/api/places/labels/2/9/0": "x",
        f"/api/products/{product}/heaviest?limit=0": "limit",
        "/api/layers?domain=gulf&kind=snow": "kind",
        f"/tiles/{product}/0/0/0.png?doubt=maybe": "doubt",
    }.items():
        assert strict_json(client.get(address), 400)["detail"].startswith(f"{name}:")


def test_many_who_ask_for_one_new_list_take_one_turn(client, publish, monkeypatch):
    address, all_asking = f"/api/products/{publish()}/heaviest", threading.Barrier(12)
    monkeypatch.setattr("portal.places.nearby._peaks", lambda *_: time.sleep(0.5) or [])

    def ask(_):
        all_asking.wait()
        return Client(headers={"host": "localhost"}).get(address).status_code

    with ThreadPoolExecutor(12) as pool:
        assert set(pool.map(ask, range(12))) == {200}

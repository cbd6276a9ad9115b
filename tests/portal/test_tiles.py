import io
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from morecantile import Tile
from PIL import Image
from rasterio.io import MemoryFile

from db.products.queries import find_product
from hecore.maps.palette import RATE, css_colour
from portal.rasters.datasets import DatasetPool
from portal.rasters.tile import draw_tile
from tests.portal.products import SCAN
from tests.portal.replies import colour_at, map_setup, pixels, point, strict_json


def is_clear(colour):
    return colour.endswith("00")


@pytest.mark.parametrize(("period_hours", "units"), [(0, "mm/h"), (24, "mm")])
def test_tiles_agree_with_the_legend_on_both_sides_of_each_boundary(client, publish, period_hours, units):
    setup = map_setup(client)
    bounds, colours = (setup["legends"][units][name] for name in ("bounds", "colours"))
    cases = [(np.nan, setup["missing"]), (0, setup["dry"]), (0.2, colours[0]), (500, colours[-1])]
    cases += zip(bounds, colours, strict=True)
    cases += zip(np.nextafter(np.float32(bounds), np.float32(0)), [setup["dry"], *colours[:-1]], strict=True)
    stripes = np.tile(np.repeat([value for value, _ in cases], 5), (20, 1))
    product = publish(stripes, period_hours=period_hours)

    drawn = [colour_at(client, product, 29.8, -89.95 + 0.1 * stripe) for stripe in range(len(cases))]

    assert drawn == [colour for _, colour in cases]
    assert is_clear(setup["dry"]) and not is_clear(setup["missing"])


def test_12_3_mm_is_the_same_in_point_tile_statistics_and_download(client, publish):
    product = publish(12.3, period_hours=1)
    legend, detail = map_setup(client)["legends"]["mm"], strict_json(client.get(f"/api/products/{product}"))
    area = strict_json(client.get("/api/area?polygon=-89.5,29;-89,29;-89,29.5&period_hours=1"))
    with MemoryFile(client.get(detail["download_url"]).getvalue()) as file, file.open() as cog:
        downloaded = cog.read(1).mean(dtype=float) * cog.scales[0] + cog.offsets[0]

    figures = [point(client, product, 29, -89)["value"], detail["mean_value"], area["items"][0]["value"]]
    assert [*figures, downloaded] == pytest.approx([12.3] * 4)
    assert colour_at(client, product, 29, -89) == legend["colours"][np.digitize(12.3, legend["bounds"]) - 1]


def test_one_wet_cell_is_drawn_where_it_lies(client, publish):
    values = np.zeros((100, 100))
    values[30, 70] = 12.3
    product = publish(values, north=60)

    assert not is_clear(colour_at(client, product, 59.39, -88.59, zoom=10))
    for lat, lon in [(59.403, -88.59), (59.377, -88.59), (59.39, -88.603), (59.39, -88.577)]:
        assert is_clear(colour_at(client, product, lat, lon, zoom=10))


@pytest.mark.parametrize(("west", "east"), [(170, 190), (-218, -56)])
def test_a_product_across_the_antimeridian_shows_on_both_sides(client, publish, west, east):
    lon = np.arange(west, east, 0.125)
    values = np.tile(np.where(lon % 360 < 180, 3, 30), (160, 1))
    product = publish(values, west=west, north=10, cell_deg=0.125)
    legend = map_setup(client)["legends"]["mm/h"]
    colour_from = dict(zip(legend["bounds"], legend["colours"], strict=True))

    for zoom in (0, 1, 3, 8):
        assert colour_at(client, product, 1, 175, zoom) == colour_from[2]
        assert colour_at(client, product, 1, -175, zoom) == colour_from[20]
        assert is_clear(colour_at(client, product, 1, 0, zoom))
    assert [colour_at(client, product, 1, lon) for lon in (179.999, -179.999)] == [
        colour_from[2],
        colour_from[20],
    ]
    places = (175, -185, 179.999, 180, -180, -175, 185, 0)
    assert [point(client, product, 1, lon)["value"] for lon in places] == [3, 3, 3, 30, 30, 30, 30, None]


def test_a_product_round_the_whole_world_has_no_seam(client, publish):
    product = publish(np.full((480, 1440), 6), west=-180, north=60, cell_deg=0.25)

    equator = pixels(client.get(f"/tiles/{product}/0/0/0.png"))[128]

    assert (equator == equator[100]).all() and equator[100, 3] == 255


def test_uniform_rain_beside_missing_data_keeps_its_colour_at_every_zoom(client, publish):
    values = np.full((1200, 1200), 5.0)
    values[:, 601:] = np.nan
    product = publish(values)
    setup = map_setup(client)
    legend = setup["legends"]["mm/h"]
    rain = legend["colours"][legend["bounds"].index(5)]

    for tile in ("0/0/0", "2/1/1", "4/4/7", "6/18/28"):
        picture = pixels(client.get(f"/tiles/{product}/{tile}.png"))
        shown = {"#" + bytes(colour).hex() for colour in picture[picture[..., 3] > 0]}
        assert shown == {rain, setup["missing"]}, tile


def test_a_tile_that_is_zoomed_out_shows_the_mean_of_its_cells(client, publish):
    product = publish(np.tile([[0, 0], [0, 24]], (600, 600)))

    assert [colour_at(client, product, 20, -80, zoom) for zoom in (0, 5)] == [css_colour(RATE.rgba(6))] * 2


def test_a_new_version_changes_the_address_the_etag_the_pixels_and_the_lineage(client, publish):
    def first_tile():
        (current,) = strict_json(client.get("/api/products?superseded=false"))["items"]
        address = current["tile_url"].format(z=6, x=16, y=26)
        response = client.get(address)
        sources = strict_json(client.get(f"/api/products/{current['id']}"))["sources"]
        return address, response["ETag"], response.content, sources[0]["sha256"]

    publish(1.0)
    before = first_tile()
    publish(50.0, sources=(replace(SCAN, sha256="cd" * 32),))

    assert all(old != new for old, new in zip(before, first_tile(), strict=True))


def test_only_an_address_that_names_the_edition_is_cached_unchecked(client, publish):
    address = strict_json(client.get(f"/api/products/{publish()}"))["tile_url"].format(z=6, x=16, y=26)
    bare = client.get(address.split("?")[0])

    assert "max-age" in client.get(address)["Cache-Control"]
    assert bare["Cache-Control"] == "no-cache"
    assert client.get(address, headers={"If-None-Match": bare["ETag"]}).status_code == 304


def test_the_base_map_has_coasts_in_florida_and_none_in_mid_pacific(client):
    florida, pacific = (strict_json(client.get(f"/basemap/{tile}.json")) for tile in ("6/17/26", "6/8/26"))

    assert florida["land"] and florida["coasts"] and florida["states"]
    assert not pacific["coasts"]


def test_tiles_drawn_at_once_by_many_threads_are_all_the_same(publish, catalogue):
    product = find_product(catalogue, publish())

    with ThreadPoolExecutor(8) as threads:
        pictures = set(threads.map(draw_tile, [[product]] * 80, [Tile(16, 26, 6)] * 80, [RATE] * 80))

    assert len(pictures) == 1


@pytest.mark.parametrize(
    ("period_hours", "doubtful", "sound"), [(0, (1, 2, 16, 32, 64), (0, 4, 8, 12)), (24, (89,), (90, 100))]
)
def test_only_doubtful_cells_are_hatched_wet_or_dry(client, publish, period_hours, doubtful, sound):
    for minute, quality in enumerate((*doubtful, *sound)):
        values = np.repeat([6, 0, np.nan, np.nan], 25) * np.ones((100, 1))
        product = publish(values, quality=quality, minute=minute, period_hours=period_hours)
        plain, hatched = (client.get(f"/tiles/{product}/7/32/53.png?doubt={doubt}") for doubt in (0, 1))

        changed = (pixels(plain) != pixels(hatched)).any(axis=2)

        # Half a degree is 45 pixels.
        shares = [changed[:80, left : left + 40].mean() for left in (0, 48, 96)]
        assert shares == ([0.25, 0.25, 0] if quality in doubtful else [0, 0, 0])
        assert plain["ETag"] != hatched["ETag"]


def test_a_repeated_tile_is_not_read_again_and_does_not_outlive_its_product(client, publish, monkeypatch):
    product = publish()
    first = client.get(f"/tiles/{product}/6/16/26.png")
    monkeypatch.setattr("rio_tiler.reader.read", None)

    assert client.get(f"/tiles/{product}/6/16/26.png").content == first.content
    publish.mark_removed(product)
    assert client.get(f"/tiles/{product}/6/16/26.png").status_code == 410


@pytest.mark.parametrize("zoom", [0, 2, 5, 12])
@pytest.mark.parametrize("west", [-179, 179, -181])
def test_each_pixel_shows_the_cell_under_its_centre(publish, catalogue, west, zoom):
    """The cells are wider than the pixels, so that no overview averages them."""
    values = np.random.default_rng(0).choice(np.float32([np.nan, 0, 0.1, 3, 70]), (40, 60))
    product = find_product(catalogue, publish(values, west=west, north=80, cell_deg=2))
    for x in {0, 2**zoom - 1}:
        y, centres = 2**zoom // 3, (np.arange(256) + 0.5) / 256
        lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (y + centres) / 2**zoom))))
        rows = np.floor((80 - lat) / 2).astype(int).clip(-1, 40)
        columns = (((x + centres) / 2**zoom * 360 - 180 - west) % 360 // 2).astype(int).clip(max=60)
        expected = RATE.rgba(np.pad(values, 1)[np.ix_(rows + 1, columns + 1)])

        drawn = Image.open(io.BytesIO(draw_tile([product], Tile(x, y, zoom), RATE))).convert("RGBA")

        np.testing.assert_array_equal(drawn, expected)


def test_a_truncated_or_deleted_file_gives_an_error_and_no_dry_tile(client, publish, catalogue, store):
    product = find_product(catalogue, publish())
    assert client.get(f"/tiles/{product.id}/6/16/26.png").status_code == 200
    with store.local_file(product.store_key) as path:
        path.write_bytes(path.read_bytes()[:-40])
    assert client.get(f"/tiles/{product.id}/7/32/53.png").status_code == 503
    store.delete(product.store_key)
    assert client.get(f"/tiles/{product.id}/7/32/53.png").status_code == 503


def test_a_dataset_is_lent_to_one_at_a_time_and_closed_when_idle_or_surplus(publish, catalogue, store):
    path = store.gdal_path(find_product(catalogue, publish()).store_key)
    pool = DatasetPool(most_idle=1, longest_idle_s=1)

    with pool.open(path) as kept, pool.open(path) as surplus:
        assert kept is not surplus
    with pool.open(path) as again:
        assert again is kept and surplus.closed
    while not kept.closed:  # with no further request
        time.sleep(0.05)


def test_tilejson_leads_to_the_tiles_and_its_bounds_never_wrap(client, publish):
    gulf, dateline = (
        strict_json(client.get(f"/tiles/{product}/tilejson.json"))
        for product in (publish(simulated=True), publish(west=179, minute=10))
    )

    assert gulf["name"].startswith("Simulated") and gulf["tiles"][0].startswith("http://localhost/tiles/")
    assert pixels(client.get(gulf["tiles"][0].format(z=6, x=16, y=26)))[..., 3].max() == 255
    assert (gulf["bounds"], dateline["bounds"]) == ([-90, 28, -88, 30], [-180, 28, 180, 30])

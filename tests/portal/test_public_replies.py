"""What a visitor must not be shown: the server's folders, secrets, and links that lead nowhere."""

import json
import re
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from django.test import Client, override_settings
from django.urls import URLResolver
from sqlalchemy import make_url, text, update

import hecore
from db.ledger import note_outcomes, record_check
from db.schema import migrate
from db.settings.configuration import Configuration
from db.store import product_store
from db.tables import Product
from deploy.stack.home import Home
from deploy.stack.launch import portal_server
from portal.http.redaction import public_name, public_text
from portal.urls import urlpatterns
from tests.portal.products import RUN
from tests.server_fixtures import catalogue as own_catalogue  # noqa: F401  (fixture)
from tests.stored_homes.opening import FIRST, put_in_place

FOLDER = "/srv/covert scans/covert"
SIGNED = "https://me:covert@covert.example/covert/rain.HDF5?token=covert"
REASON = f"{FOLDER}/bad.nc: is cut short, and {SIGNED} refused"
BLANKS = {"z": 8, "x": 78, "y": 113, "name": "time", "collection_id": "east_he_1h", "item_id": 4}
PLACE = "lat=19.95&lon=-69.95"
QUERIES = {
    r"/(point|nearest)$": PLACE,
    r"^/api/(point|area|cut|animation|layers|trust|series/timeline)$": "domain=east",
    r"^/api/(trust|series/timeline)$": "algorithm=he",
    r"^/api/layers$": "kind=infrared",
    r"^/api/area$": "polygon=-70,19;-69,20;-70,20",
    r"^/api/places$": "q=lima",
}


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("/srv/in/a.nc: is empty", "a.nc: is empty"),
        ("/home/Ann O'Neil/scans, old/a b.nc is in mm/h", "a b.nc is in mm/h"),
        ("No such file: '/srv/in/a.nc', nor ~/in/b.nc,../in/c.nc", "No such file: 'a.nc', nor b.nc,c.nc"),
        ("in/goes/a.nc, dem=/srv/dem", "a.nc, dem=dem"),
        ("file:///srv/in/my%20scan.nc: is empty", "my scan.nc: is empty"),
        (f"{SIGNED}: 401", "rain.HDF5: 401"),
        ("http://[::1]:9000/in/a.nc?X-Amz-Signature=a/b", "a.nc"),
        ("s3://key:se/cret@noaa-goes19/ABI/a.nc?versionId=1", "s3://noaa-goes19/ABI/a.nc"),
        ("to https://hooks.example/T0/secret.", "to [address]."),
        ("postgresql://me:secret@db/rain and tgram://1:secret/2", "[address] and [address]"),
        (
            "5 mm/h and/or 2024/06/01, 1 / 2 / 3, see /status",
            "5 mm/h and/or 2024/06/01, 1 / 2 / 3, see /status",
        ),
        ("s3://noaa-goes19/ABI/2024/a.nc: is empty", "s3://noaa-goes19/ABI/2024/a.nc: is empty"),
    ],
)
def test_a_text_keeps_its_sense_and_loses_its_folders_and_secrets(given, shown):
    assert public_text(given) == shown


def test_a_file_s_name_is_all_that_is_left_of_its_address():
    assert {public_name(each) for each in ("file:///a/b.nc", "/a b/b.nc", "ftp://u:p#w@h/a/b.nc?k=/1")} == {
        "b.nc"
    }
    assert public_name("https://me:secret@[::1]") == ""


def routes(patterns, prefix="/"):
    for each in patterns:
        if isinstance(each, URLResolver):
            yield from routes(each.url_patterns, prefix + str(each.pattern))
        else:
            yield re.sub(
                r"<(?:\w+:)?(\w+)>", lambda name: str(BLANKS.get(name[1], 1)), prefix + str(each.pattern)
            )


def addresses():
    for path in dict.fromkeys(routes(urlpatterns)):
        yield f"{path}?" + "&".join(query for pattern, query in QUERIES.items() if re.search(pattern, path))
    yield from ("/api/cut?domain=east&format=netcdf", f"/api/point?domain=east&{PLACE}&format=csv")
    yield from ("/api/products/4", "/products/4", "/validation?start=2025-09-15&end=2025-09-16")


def test_no_route_shows_a_folder_or_a_secret(own_catalogue, tmp_path):  # noqa: F811
    """A released home has a row in every table. Here its inputs become local files, and its sources fail."""
    put_in_place(FIRST)
    migrate(own_catalogue)
    more = json.dumps(
        {"dem": f"{FOLDER}/dem.tif", "calibration": f"{FOLDER}/c.json", "at": {SIGNED: [REASON]}}
    )
    with own_catalogue.begin() as connection:
        for statement in (
            "UPDATE source_files SET details = details || CAST(:more AS jsonb), "
            "uri = CASE WHEN id % 2 = 0 THEN :signed ELSE 'file:///srv/covert/' || id || '.nc' END",
            "UPDATE products SET parameters = parameters || CAST(:more AS jsonb)",
            "UPDATE calibrations SET verdict = :reason, held_out = held_out || CAST(:more AS jsonb), "
            "fitted_on = fitted_on || jsonb_build_object('files', ARRAY[:signed], 'references', ARRAY[:signed])",
            "UPDATE source_checks SET error = :reason",
        ):
            connection.execute(text(statement), {"more": more, "signed": SIGNED, "reason": REASON})
        key = connection.scalar(text("SELECT store_key FROM calibrations WHERE id = 1"))
    for source in ("gfs", "mrms", "goes for east"):
        record_check(own_catalogue, source, None, REASON)
    for _ in range(5):
        note_outcomes(own_catalogue, "east", [], {"file:///srv/covert/bad.nc": REASON, SIGNED: REASON})
    file, client = Path(product_store().gdal_path(key)), Client(headers={"host": "localhost"})
    assert client.get("/calibrations/1/calibration.json").content == file.read_bytes()
    calibration = json.loads(file.read_text())
    calibration["fitted_on"]["files"] = [f"{FOLDER}/sample.parquet"]
    file.write_text(json.dumps(calibration))
    private = ["covert", str(tmp_path), str(Path(hecore.__file__).parents[1]), own_catalogue.url.password]

    def walk():
        statuses = {}
        for address in addresses():
            reply = client.get(address)
            shown = b"".join(reply) + reply.serialize_headers()
            assert [word for word in private if word and word.encode() in shown] == [], address
            statuses[address] = reply.status_code
            if reply.streaming:
                reply.close()
        return statuses

    # A route that refuses shows nothing, so a new one may need a line in QUERIES.
    refused = {address for address, status in walk().items() if status >= 400}
    assert refused == {"/api/?", "/calibrations/1/plots.png?"}
    detail = client.get("/api/products/1").json()
    assert detail["parameters"]["dem"] == "dem.tif"
    assert {source["uri"].rpartition(".")[2] for source in detail["sources"]} <= {"nc", "HDF5"}
    (tmp_path / "fetched.json").write_bytes(client.get("/calibrations/1/calibration.json").content)
    assert hecore.load_calibration(tmp_path / "fetched.json").fitted_on.files == ("sample.parquet",)

    # And the errors, with the store lost and then the settings broken.
    shutil.rmtree(product_store().gdal_path("east"))
    assert walk()["/products/1/rain.tif?"] == 503
    (tmp_path / "home" / "hydroest.toml").write_text("covert = [")
    assert walk()["/status?"] == 503


def link(client, product, **request):
    found = client.get(f"/api/products/{product}", **request).json()["flow_run_url"]
    page = client.get(f"/products/{product}", **request).text
    assert str(RUN) in page and re.findall(r'href="([^"]*flow-run[^"]*)"', page) == ([found] if found else [])
    return found and found.removesuffix(f"/runs/flow-run/{RUN}")


@pytest.mark.parametrize("setting", ["PREFECT_UI_URL", "LOCAL_PREFECT_UI_URL"])
def test_prefect_on_loopback_is_linked_only_for_a_visitor_on_this_machine(client, publish, setting):
    product = publish()
    with override_settings(**{setting: "http://127.0.0.1:4200"}, ALLOWED_HOSTS=["*"]):
        assert link(client, product) == "http://127.0.0.1:4200"
        assert link(client, product, REMOTE_ADDR="192.0.2.1") is None
        assert link(client, product, headers={"x-forwarded-for": "192.0.2.1"}) is None
        assert link(client, product, headers={"host": "rain.example.org"}) is None
        with override_settings(PROXIES=1):
            assert link(client, product) is None


@override_settings(PREFECT_UI_URL="https://me:secret@prefect.example.org")
def test_a_public_prefect_is_linked_for_all_until_retention_deletes_the_run(client, publish, catalogue):
    product, kept = publish(), timedelta(days=Configuration().retention.runs_days)
    for age, expected in ((kept - timedelta(hours=2), "https://prefect.example.org"), (kept, None)):
        with catalogue.begin() as connection:
            connection.execute(update(Product).values(published_at=datetime.now(UTC) - age))
        assert link(client, product, REMOTE_ADDR="192.0.2.1") == expected


def test_the_stack_gives_the_public_only_an_address_that_was_chosen(tmp_path, monkeypatch):
    (home := Home(tmp_path)).prepare()

    def public(ui_url):
        child = portal_server(home, make_url("postgresql:///rain"), 8000, ui_url)
        return child.environment.get("HYDROEST_PREFECT_UI_URL")

    monkeypatch.setenv("PREFECT_API_URL", "http://prefect.internal:4200/api")
    assert public("http://prefect.internal:4200") is None
    assert public("https://runs.example.org") == "https://runs.example.org"
    monkeypatch.setenv("HYDROEST_PREFECT_UI_URL", "https://chosen.example.org")
    assert public("http://prefect.internal:4200") == "https://chosen.example.org"

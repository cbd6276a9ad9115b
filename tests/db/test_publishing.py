from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Barrier
from uuid import uuid4

import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from db.errors import SetupError
from db.products.publishing import Description, Recipe, Slot, Source, is_wanted, publish
from db.settings.installation import Settings

TIME = datetime(2018, 10, 10, 17, tzinfo=UTC)
BAND = Source("C13", "file:///scans/band.nc", 100, "a" * 64, "abi")
RECIPE = Recipe(Slot("east", "he", 0, TIME), {"pw": 62}, (BAND,), input_rank=(1, 5))
RERUN = replace(RECIPE, parameters={"pw": 50})
DESCRIPTION = Description(
    start_time=TIME,
    end_time=TIME + timedelta(minutes=5),
    units="mm/h",
    simulated=False,
    west=-90,
    south=25,
    east=-80,
    north=35,
    valid_cells=4,
    max_value=9.0,
    mean_value=3.0,
    code_version="0.1.0",
    flow_run_id=uuid4(),
)


@pytest.fixture
def make(catalogue, store, tmp_path):
    for name in ("rain", "quality"):
        (tmp_path / name).write_text(name)
    return lambda recipe: publish(
        catalogue, store, recipe, DESCRIPTION, tmp_path / "rain", tmp_path / "quality"
    )


@pytest.fixture
def rows(catalogue):
    def rows(query):
        with catalogue.begin() as connection:
            return [tuple(row) for row in connection.execute(text(query))]

    return rows


def stored_files():
    return list(Path(Settings().store_location).rglob("*.tif"))


def test_a_product_names_its_files_its_source_and_its_run(make, rows, store):
    product_id = make(RECIPE)
    [(rain, quality, run_id)] = rows("SELECT store_key, quality_key, flow_run_id FROM products")
    assert [b"".join(store.chunks(key)) for key in (rain, quality)] == [b"rain", b"quality"]
    assert run_id == DESCRIPTION.flow_run_id
    lineage = "SELECT product_id, role, uri FROM lineage_edges JOIN source_files s ON s.id = source_file_id"
    assert rows(lineage) == [(product_id, "C13", BAND.uri)]


def test_the_same_contents_under_another_name_add_nothing(catalogue, make, rows):
    assert is_wanted(catalogue, RECIPE)
    product_id = make(RECIPE)
    again = replace(RECIPE, sources=(replace(BAND, uri="file:///copy.nc"),))
    assert not is_wanted(catalogue, again)
    assert make(again) is None
    assert rows("SELECT id FROM products") == [(product_id,)]
    assert len(stored_files()) == 2


def test_inputs_that_were_replaced_do_not_come_back(make):
    assert make(RECIPE) and make(replace(RECIPE, sources=(replace(BAND, sha256="b" * 64),)))
    assert make(RECIPE) is None


def test_settings_that_are_changed_back_do(make):
    assert make(RECIPE) and make(RERUN) and make(RECIPE)
    assert make(RECIPE) is None


def test_a_new_recipe_supersedes(make, rows):
    first, second = make(RECIPE), make(RERUN)
    versions = rows("SELECT id, version, superseded_at IS NULL FROM products ORDER BY id")
    assert versions == [(first, 1, False), (second, 2, True)]
    assert len(stored_files()) == 4
    assert rows("SELECT count(*) FROM source_files") == [(1,)]


@pytest.mark.parametrize(("rank", "supersedes"), [((0, 9), False), ((1, 4), False), ((2, 0), True)])
def test_a_lower_input_rank_never_supersedes(catalogue, make, rows, rank, supersedes):
    make(RECIPE)
    rerun = replace(RERUN, input_rank=rank)
    assert is_wanted(catalogue, rerun) == supersedes
    make(rerun)
    assert rows("SELECT version FROM products WHERE superseded_at IS NULL") == [(2 if supersedes else 1,)]


def test_a_removed_product_can_be_made_again(make, rows):
    make(RECIPE)
    rows("UPDATE products SET removed_at = now() RETURNING id")
    product_id = make(RECIPE)
    assert rows("SELECT id, version FROM products WHERE superseded_at IS NULL") == [(product_id, 2)]


def test_runs_at_once_give_one_product(make, rows, store, monkeypatch):
    together, put = Barrier(4), store.put

    def put_and_wait(key, file):
        put(key, file)
        together.wait()

    monkeypatch.setattr(store, "put", put_and_wait)
    with ThreadPoolExecutor(4) as pool:
        ids = list(pool.map(make, [RECIPE] * 4))
    assert ids.count(None) == 3
    assert rows("SELECT count(*) FROM products") == [(1,)]
    assert len(stored_files()) == 2


def test_a_failure_between_file_and_row_leaves_no_row_and_the_old_version_current(make, rows):
    first = make(RECIPE)
    # The parent does not exist, so the transaction fails at its last row.
    broken = replace(RERUN, sources=(replace(BAND, sha256="b" * 64),), parent_ids=(999,))
    with pytest.raises(IntegrityError):
        make(broken)
    assert rows("SELECT id, superseded_at FROM products") == [(first, None)]
    assert rows("SELECT sha256 FROM source_files") == [(BAND.sha256,)]
    assert make(RERUN) is not None


def test_a_store_that_takes_no_file_leaves_no_row(make, rows):
    (Path(Settings().store_location) / "east").touch()
    with pytest.raises(SetupError, match="products: cannot store a product: Not a directory"):
        make(RECIPE)
    assert rows("SELECT id FROM products") == []

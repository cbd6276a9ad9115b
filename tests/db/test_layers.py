from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from db.products.publishing import Recipe, Slot, publish
from db.products.queries import current_layers, find_product
from db.products.retention import remove_expired
from db.settings.configuration import Retention
from db.tables import LAYERS
from tests.catalogue_rows import publish_stand_in
from tests.db.test_publishing import DESCRIPTION

NOON = datetime(2018, 10, 9, 12, tzinfo=UTC)


@pytest.fixture
def add(catalogue, store, tmp_path):
    def add(time=NOON, inputs="a", rank=0.0):
        (tmp_path / "layer").write_bytes(bytes(1000))
        recipe = Recipe(Slot("east", LAYERS, 0, time, "radar"), {"inputs": inputs}, input_rank=(rank,))
        return publish(catalogue, store, recipe, DESCRIPTION, tmp_path / "layer", None)

    return add


def shown(catalogue):
    return [layer.id for layer in current_layers(catalogue, ["east"], "radar")]


def file_count(store):
    return len(list(Path(store.gdal_path("")).rglob("*.tiff")))


def test_a_layer_is_replaced_only_by_other_inputs_that_are_no_worse(catalogue, store, add):
    add(rank=1)
    assert (add(rank=1), add(inputs="b", rank=0), file_count(store)) == (None, None, 1)
    assert [add(inputs="b", rank=1)] == shown(catalogue)


def test_layers_are_kept_as_long_as_rates_and_can_be_made_again(catalogue, store, add):
    add()
    for days, left in ((2.9, 1), (3.1, 0)):
        remove_expired(catalogue, store, Retention(), datetime.now(UTC) + timedelta(days=days))
        assert len(shown(catalogue)) == file_count(store) == left
    assert [add()] == shown(catalogue)


def test_layers_and_products_share_the_size_limit_and_the_oldest_go(catalogue, store, add, tmp_path):
    products, layers = [], []
    for time in (NOON, NOON + timedelta(hours=1)):
        products.append(publish_stand_in(catalogue, store, tmp_path, time, size_bytes=1000))
        layers.append(add(time))
    remove_expired(catalogue, store, Retention(max_gb=2500e-9), datetime.now(UTC))
    assert shown(catalogue) == layers[1:]
    assert [find_product(catalogue, each).removed_at is None for each in products] == [False, True]

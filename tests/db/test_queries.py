import pytest

from db.products import queries
from db.products.queries import ProductFilter, stored_key
from tests.portal.products import NOON, SCAN, Publisher
from tests.server_fixtures import run_sql


@pytest.fixture
def publish(catalogue, store, tmp_path):
    return Publisher(catalogue, store, tmp_path)


def ids(products):
    return [product.id for product in products]


def test_an_id_too_large_for_the_column_is_just_unknown(catalogue):
    assert queries.find_product(catalogue, 2**63) is None


def test_zero_and_false_filter_and_both_ends_of_a_period_are_included(catalogue, publish):
    old, current = publish(), publish(pw=60)
    total, later = publish(period_hours=1), publish(minute=10)
    expected = {
        ProductFilter(): [later, current, old, total],
        ProductFilter(period_hours=0): [later, current, old],
        ProductFilter(superseded=False): [later, current, total],
        ProductFilter(start=NOON, end=NOON): [current, old, total],
    }

    for wanted, products in expected.items():
        assert ids(queries.list_products(catalogue, wanted, limit=10)) == products
        assert queries.count_products(catalogue, wanted) == len(products)


def test_each_series_offers_its_newest_rain_or_else_its_newest(catalogue, publish):
    publish(minute=0)
    rain = publish(minute=10)
    publish(0.05, minute=20)
    publish.mark_removed(publish(minute=30))
    publish(0.0, domain="desert", minute=40)
    blank = publish(float("nan"), domain="desert", minute=50)

    assert ids(queries.newest_of_each_series(catalogue, rain_from=0.1)) == [rain, blank]


def test_neighbours_skip_superseded_and_removed_products_and_other_series(catalogue, publish):
    _, first, _, middle, removed, last = (publish(minute=minute) for minute in range(6))
    revised = publish(minute=2, pw=60)
    publish.mark_removed(removed)
    publish(minute=4, algorithm="other")

    earlier, later = queries.neighbours(catalogue, queries.find_product(catalogue, middle), reach=2)

    assert (ids(earlier), ids(later)) == ([first, revised], [last])


def test_lineage_holds_only_the_products_own_inputs_and_versions(catalogue, publish):
    old, rate = publish(), publish(pw=60)
    total = publish(period_hours=1, sources=(), parent_ids=(rate,))

    of_rate, of_total = (
        queries.lineage(catalogue, queries.find_product(catalogue, id_)) for id_ in (rate, total)
    )

    assert ids(of_rate.versions) == [rate, old]
    assert [(role, file.uri) for role, file in of_rate.sources] == [("infrared", SCAN.uri)]
    assert [(role, parent.id) for role, parent in of_total.parents] == [("part", rate)]
    assert of_rate.parents == of_total.sources == []


def test_the_tiles_look_up_gets_over_a_lost_connection(catalogue, publish):
    product = queries.find_product(catalogue, publish())
    assert stored_key(catalogue, product.id) == product.store_key
    others = "datname = current_database() AND pid <> pg_backend_pid()"
    run_sql(
        catalogue.url.set(drivername="postgresql"),
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {others}",
    )
    assert [stored_key(catalogue, product.id) for _ in range(2)] == [None, product.store_key]

import os
from types import SimpleNamespace

import pytest

from db.settings.configuration import Domain
from db.settings.installation import Settings
from flows.domains import calibrates, intervals_of, view_of_box, view_warnings
from flows.housekeeping.capacity import cache_gb, capacity_warnings, traffic_gb_a_day, written_gb_a_day
from flows.runtime.domain_run import DomainRun
from flows.sources.nwp import download_cache
from flows.sources.settings import Configuration, load_configuration
from hecore.errors import InputError


@pytest.fixture
def configured(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HYDROEST_CONFIG", str(tmp_path / "hydroest.toml"))

    def load(text="", free_gb=1000):
        monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=free_gb * 1e9))
        (tmp_path / "hydroest.toml").write_text(text)
        return load_configuration()

    return load


def disks_fetched_twice(cache, monkeypatch):
    """Eight simulated hours of the default domain, in sparse files: a scan is matched 90 minutes after its start."""
    clock, utime, fetched = SimpleNamespace(now_s=1e9), os.utime, []
    monkeypatch.setattr(
        "flows.sources.cache.time", SimpleNamespace(time=lambda: clock.now_s, monotonic=lambda: clock.now_s)
    )
    monkeypatch.setattr("flows.sources.cache.os.utime", lambda path: utime(path, (clock.now_s, clock.now_s)))

    def use(name, size_mb):
        if cache.get(name) is None:
            fetched.append(name)
            with cache.adding(name) as draft:
                os.truncate(draft, size_mb * 10**6)

    for slot in range(48):
        clock.now_s += 600
        use(f"disk {slot}", 6 * 25)
        use(f"mirs and gfs {slot}", 23)
        if slot >= 8:
            use(f"disk {slot - 8}", 6 * 25)
    monkeypatch.setattr(os, "utime", utime)
    return len(fetched) - len(set(fetched))


def test_the_cache_holds_each_full_disk_until_it_is_matched(configured, monkeypatch):
    assert disks_fetched_twice(download_cache(configured()), monkeypatch) == 0


def test_a_size_that_the_user_set_is_kept_with_a_warning_if_it_is_too_small(configured, monkeypatch):
    configuration = configured("[sources]\ncache_gb = 2")
    assert disks_fetched_twice(download_cache(configuration), monkeypatch) > 30
    [warning] = capacity_warnings(configuration)
    assert warning.startswith("sources.cache_gb is 2, but these domains need 5.1 GB")
    monkeypatch.setenv("HYDROEST_SOURCES__CACHE_GB", "0.5")
    assert cache_gb(configured()) == 0.5


def test_every_domain_s_run_trims_the_shared_cache_to_the_size_that_all_need(configured):
    both = "[domains.a]\nalgorithms = ['scampr']\n[domains.b]\nalgorithms = ['scampr']\nsatellite = 'west'\n"
    configuration = configured(f"{both}[domains.small]\nsector = 'meso1'")
    assignment = DomainRun.of(configuration, "small", configuration.domains["small"], live=True)
    assert assignment.sources.cache.limit_bytes == round(cache_gb(configuration) * 1e9) > 8e9


def test_a_mistake_in_one_domain_leaves_the_others_a_cache():
    assert cache_gb(Configuration(domains={"east": {}, "wrong": {"box": [0, 95, 10, 99]}})) == 2


def test_boxes_of_one_sector_share_its_traffic_and_write_by_their_area(configured):
    one = configured("[domains.a]\nbox = [-80, 0, -70, 10]")
    two = configured("[domains.a]\nbox = [-80, 0, -70, 10]\n[domains.b]\nbox = [-70, 0, -50, 10]")
    assert traffic_gb_a_day(one)["imagery"] == traffic_gb_a_day(two)["imagery"] == pytest.approx(144 * 0.025)
    assert written_gb_a_day(two).most == pytest.approx(3 * written_gb_a_day(one).most)


def test_settings_that_will_not_fit_are_warned_of_with_a_limit_that_does(configured):
    [warning] = capacity_warnings(configured(free_gb=50))
    assert "will not fit: set retention.max_gb = 33," in warning
    assert capacity_warnings(configured("[retention]\nmax_gb = 33", free_gb=50)) == []
    assert not Settings().home.exists()
    # After a restart, what the service already holds is room too.
    (Settings().home / "products").mkdir(parents=True)
    with (Settings().home / "products" / "stored").open("wb") as file:
        file.truncate(30 * 10**9)
    assert capacity_warnings(configured("[retention]\nmax_gb = 33", free_gb=20)) == []


@pytest.mark.parametrize("algorithm", ["he", "ae", "scampr", "regional", "timelag"])
def test_the_estimate_knows_which_domains_calibrate(algorithm):
    for interval in [None, "never"] + ["fixed"] * (algorithm != "ae"):
        domain = Domain(algorithms=[algorithm], recalibrate={algorithm: interval} if interval else {})
        assert calibrates(domain) == bool(intervals_of(domain))


def test_a_box_that_is_partly_in_view_or_looks_swapped_is_warned_of():
    boxes = {
        "honduras": {"sector": "conus", "box": [-90, 10, -80, 20]},  # the sector ends near 14.6°N
        "south-brazil": {"box": [-34, -58, -22, -48]},
        "patagonia": {"box": [-75, -56, -65, -45]},
        "texas": {"sector": "conus", "box": [-107, 25, -93, 37]},
    }
    partly, swapped = view_warnings(Configuration(domains=boxes))
    assert partly.startswith("domains.honduras: GOES-East's CONUS sector sees 53% of the box")
    assert swapped.endswith("did you give latitude first? Then write box = [-58, -34, -48, -22]")
    assert view_of_box(Domain()) is None


def test_no_run_starts_on_a_box_that_its_sector_cannot_see():
    peru = Domain(sector="conus", box=[-81, -18, -68, 0])
    with pytest.raises(InputError, match="CONUS sector cannot see"):
        DomainRun.of(Configuration(), "peru", peru, live=True)

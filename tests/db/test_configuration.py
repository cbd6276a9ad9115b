import re
from pathlib import Path

import pytest

from db.errors import SetupError
from db.settings.configuration import Configuration as SharedConfiguration
from db.settings.configuration import load_as
from db.status.sources import greatest_age
from flows.domains import checked_configuration
from flows.sources.mrms import regions_for
from flows.sources.settings import load_configuration

EXAMPLE = re.search(
    r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(), re.S
)[1]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return tmp_path / "hydroest.toml"


def test_the_default_is_goes_east_s_full_disk(file):
    [(name, domain)] = load_configuration().domains.items()
    assert (name, domain.satellite, domain.sector, domain.algorithms) == (
        "east",
        "east",
        "full-disk",
        ("he", "scampr"),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_manual_s_example_reads_the_same_however_it_was_saved(file, encoding, newline):
    file.write_text(f"# 18° north\n{EXAMPLE}", encoding, newline=newline)
    domains = checked_configuration().domains
    assert domains["puerto-rico"].box == (-68.5, 17, -64.5, 19.5)
    assert domains["americas"].mosaic == ("east", "west")


def test_variables_override_the_file_and_leave_the_rest(file, monkeypatch):
    file.write_text('[retention]\nrates_days = 5\nmax_gb = 7\n[sources]\nendpoint = "http://127.0.0.1:1"')
    monkeypatch.setenv("HYDROEST_RETENTION__RATES_DAYS", "2")
    configuration = load_configuration()
    assert (configuration.retention.rates_days, configuration.retention.max_gb) == (2, 7)
    assert configuration.sources.endpoint == "http://127.0.0.1:9"


def test_a_named_file_comes_before_the_working_folder_s_and_that_before_the_home_s(file, monkeypatch):
    for path, name in ((file, "home"), (Path("hydroest.toml"), "here"), (Path("other.toml"), "named")):
        path.write_text(f"[domains.{name}]")
        if name == "named":
            monkeypatch.setenv("HYDROEST_CONFIG", "other.toml")
        assert list(load_configuration().domains) == [name]
    Path("other.toml").unlink()
    with pytest.raises(SetupError, match=r"other\.toml: cannot be read"):
        load_configuration()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[retension]", "the nearest is retention"),
        ("[retention]\nrate_days = 2", "retention.rate_days; the nearest is rates_days"),
        ("[domains.a]\nsatelite = 'west'", "the nearest is satellite"),
        ("[sources]\ncache = 1", "the nearest is cache_gb"),
        ("[domains.a]\nsector = 'disk'", "'full-disk'"),
        ("[domains.'../a']", "domain name"),
        ("[domains.a]\nalgorithms = ['hydro']", "domains.a: there is no algorithm"),
        ("[domains.a]\nbox = [70, 10, 90, 30]", "cannot see"),
        ("[domains.a]\nbox = [-81, -18, -68, 0]\nsector = 'conus'", 'set sector = "full-disk"'),
        ("[domains.a]\nbox = [-18, -81, 0, -68]", "latitude first? Then write box = [-81, -18, -68, 0]"),
        ("[domains.a]\nbox = [25, -107, 37, -93]", "latitude first? Then write box = [-107, 25, -93, 37]"),
        ("[retention]\nmin_free_gb = -1", "min_free_gb"),
        ("[domains.a]\nbox = [-60, 30, -50, 10]", "south < north"),
        ("[domains.a]\ndem = 'absent.tif'", "absent.tif: no such file"),
        ("[domains.a]\n[domains.m]\nmosaic = ['a', 'b']", "b is no full-disk"),
        ("[retention]\nrates_days = 0.1", "must outlast"),
        ("[retention]\nmax_gb = nan", "max_gb"),
        ("[domains.a]\nsector = conus", "line 2"),
        ("[alerts]\nwebhook_url = 'secret'", "http://"),
    ],
)
def test_a_mistake_is_named_with_its_file(file, text, words):
    file.write_text(text)
    with pytest.raises(SetupError, match=f"^{re.escape(str(file))}: .*{re.escape(words)}"):
        checked_configuration()


def test_a_wrong_variable_is_named(file, monkeypatch):
    monkeypatch.setenv("HYDROEST_SCHEDULE__POLL_SECONDS", "often")
    with pytest.raises(SetupError, match=r"^HYDROEST_SCHEDULE__POLL_SECONDS: "):
        load_configuration()


@pytest.mark.parametrize(
    ("name", "radar", "algorithm"), [("hawaii", "HAWAII", "regional"), ("puerto-rico", "CARIB", "timelag")]
)
def test_a_ready_domain_is_in_view_and_under_its_radar(file, name, radar, algorithm):
    file.write_text(f"[domains.here]\nready = '{name}'\ntotals = false")
    domain = checked_configuration().domains["here"]
    assert radar in regions_for(*domain.box) and algorithm in domain.algorithms and not domain.totals


def test_the_portal_reads_a_source_s_age_from_a_file_that_names_buckets(file):
    file.write_text('[sources]\ngoes_bucket = "mirror-{satellite}"\ngreatest_age_hours = {gfs = 3}')
    assert greatest_age("gfs", load_as(SharedConfiguration)).total_seconds() == 3 * 3600
    assert load_configuration().sources.goes_bucket == "mirror-{satellite}"

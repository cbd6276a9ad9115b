import tomllib
from datetime import date

import pytest
from pydantic import ValidationError

from flows.sources.settings import SourceSettings


def test_with_no_endpoint_the_buckets_are_on_aws():
    assert SourceSettings().endpoint_url == "https://s3.us-east-1.amazonaws.com"


def test_a_toml_table_can_name_a_mirror_and_a_new_satellite():
    table = 'endpoint = "http://127.0.0.1:9/"\ngoes_east = {19 = 2025-04-07, 20 = 2033-01-01}'
    settings = SourceSettings(**tomllib.loads(table))
    assert (settings.endpoint_url, settings.goes_east[20]) == ("http://127.0.0.1:9", date(2033, 1, 1))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("endpoint", "127.0.0.1:9", "must be an address"),
        ("endpoint", "", "must be an address"),
        ("endpoint", "http://127.0.0.1:port", "must be an address"),
        ("endpoint", "http://me:word@127.0.0.1", "no user or password"),
        ("goes_bucket", "noaa-goes{number}", "it may use {satellite}"),
        ("gfs_bucket", "s3://noaa-gfs-bdp-pds", "a bucket's name"),
        ("goes_folder", "Rad{sector}/{hour:%Y/%j}", "each hour a folder"),
        ("goes_folder", "Rad{sector}/{hour}", "not a key"),
        ("gfs_keys", [], "at least one"),
        ("gfs_keys", ["gfs.{cycle:%Y%m%d/%H}/f000"], "and the step"),
        ("gfs_keys", ["gfs.{cycle:%Y%m%d}/f{step"], "cannot be filled in"),
        ("goes_west", {}, "a day of its own"),
        ("mrms_folder", "{product}/{day:%Y%m%d}", "each region and day"),
        ("blend_folder", "{satellite}/{hour:%Y/%j/%H}", "it may use {hour}"),
        ("rrqpe_folder", "RRQPEF/{hour:%Y/%j}", "each hour a folder"),
        ("dpr_endpoint", "127.0.0.1:9", "must be an address"),
        ("dpr_versions", ["8"], "two digits"),
        ("attempts", 0, "greater than or equal to 1"),
        ("timeout_s", float("nan"), "finite"),
        ("cache_gigabytes", 2, "not permitted"),
    ],
)
def test_a_bad_setting_is_refused_by_name(key, value, message):
    with pytest.raises(ValidationError) as refusal:
        SourceSettings(**{key: value})
    (error,) = refusal.value.errors()
    assert error["loc"] == (key,)
    assert message in error["msg"]

import pickle
from types import SimpleNamespace

import pytest

from flows.sources.bucket import Bucket, SourceError

URI, KEY, CONTENT = "s3://noaa-goes19/folder/file", "folder/file", bytes(range(200))
REQUESTS = {
    "whole": (lambda bucket: bucket.read_listed(KEY, 200), CONTENT),
    "range": (lambda bucket: bucket.read_range(KEY, 10, 50, at_most_bytes=200), CONTENT[10:50]),
    "tail": (lambda bucket: bucket.read_range(KEY, 150, None, at_most_bytes=200), CONTENT[150:]),
    "listing": (
        lambda bucket: {key: stored.size_bytes for key, stored in bucket.listing("folder").items()},
        {KEY: 200},
    ),
}


@pytest.fixture
def bucket(noaa):
    noaa.put(URI, CONTENT)
    return Bucket("noaa-goes19", noaa.settings())


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_passing_fault_is_retried(noaa, bucket, kind):
    request, expected = REQUESTS[kind]
    for fault in ("503", "500", "cut", "short"):
        noaa.requests.clear()
        noaa.fail(fault, times=2)
        assert request(bucket) == expected
        assert [each.fault for each in noaa.requests] == [fault, fault, None]


@pytest.mark.parametrize(
    ("fault", "cause", "attempts"),
    [
        ("503", "the bucket answered 503 Service Unavailable", 2),
        ("403", "the bucket answered 403 Forbidden", 1),
        ("cut", "cut short: the connection was dropped", 2),
        ("short", "cut short: 20 bytes came of 40", 2),
        ("stall", "stalled: silent for 0.5 s, or far too slow", 2),
        ("silence", "stalled: silent for 0.5 s, or far too slow", 2),
        ("ignore-range", "the server ignores byte ranges", 1),
    ],
)
def test_a_lasting_fault_ends_in_one_plain_line(noaa, bucket, fault, cause, attempts):
    noaa.fail(fault, URI)
    settings = noaa.settings(attempts=2, timeout_s=0.5 if "stalled" in cause else 30)
    with pytest.raises(SourceError) as failure:
        Bucket("noaa-goes19", settings).read_range(KEY, 10, 50, at_most_bytes=200)
    assert (failure.value.uri, failure.value.cause, len(noaa.requests)) == (URI, cause, attempts)
    assert str(pickle.loads(pickle.dumps(failure.value))) == f"{URI}: {cause}"


def test_waits_double_and_are_jittered(noaa, monkeypatch):
    waits_s = []
    monkeypatch.setattr("flows.sources.bucket.time", SimpleNamespace(sleep=waits_s.append))
    noaa.fail("503")
    with pytest.raises(SourceError):
        Bucket("noaa-goes19", noaa.settings(attempts=5, first_backoff_s=2)).listing("folder")
    shares = [wait_s / due_s for wait_s, due_s in zip(waits_s, (2, 4, 8, 16), strict=True)]
    assert all(0.5 <= share <= 1.5 for share in shares) and len(set(shares)) > 1


def test_no_network_is_said_so(noaa):
    with pytest.raises(SourceError, match=r"no network: cannot connect to http://127\.0\.0\.1:9$"):
        Bucket("noaa-goes19", noaa.settings(endpoint="http://127.0.0.1:9")).listing("folder")


def test_an_absent_file_or_folder_is_no_failure_but_an_absent_bucket_is(noaa, bucket):
    assert (bucket.read("other", at_most_bytes=1), bucket.listing("other")) == (None, {})
    for request, _ in REQUESTS.values():
        with pytest.raises(SourceError, match="there is no such bucket"):
            request(Bucket("misspelt", noaa.settings()))


@pytest.mark.parametrize(("start", "stop"), [(150, 201), (200, 210), (300, None)])
def test_a_range_past_the_end_is_refused(bucket, start, stop):
    with pytest.raises(SourceError, match="shorter than its index"):
        bucket.read_range(KEY, start, stop, at_most_bytes=200)


def test_the_product_stores_variables_do_not_reach_the_sources(noaa, bucket, monkeypatch):
    for name in ("AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(name, "http://127.0.0.1:9")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
    monkeypatch.setenv("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", "true")
    assert Bucket("noaa-goes19", noaa.settings()).read(KEY, at_most_bytes=200) == CONTENT
    assert [request.signed for request in noaa.requests] == [False]

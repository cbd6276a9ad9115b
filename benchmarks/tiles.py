"""A full disk's tiles through Django, cold and repeated, against bare rio-tiler on the same file, by CPU time."""

import os
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from wsgiref.util import setup_testing_defaults

from rio_tiler.io import Reader

from benchmarks.full_disk import write_full_disk
from benchmarks.measure import HYDROEST
from db.products.queries import ProductFilter, list_products
from db.store import product_store
from db.tables import Product
from deploy.stack import joined_or_started
from hecore.maps.palette import RATE
from portal.http.parameters import read_only_catalogue
from portal.rasters.tile import GRID
from portal.wsgi import application

TILES_PER_ZOOM = 12


def through_django(path: str, query: str = "") -> bytes:
    """The whole WSGI application, with its middleware and its look-up in the catalogue."""
    environ = {"PATH_INFO": path, "QUERY_STRING": query, "REMOTE_ADDR": "127.0.0.1"}
    setup_testing_defaults(environ)
    statuses = []
    body = application(environ, lambda status, headers: statuses.append(status))
    content = b"".join(body)
    body.close()
    assert statuses == ["200 OK"], content
    return content


def bare(path: str, x: int, y: int, z: int) -> bytes:
    """rio-tiler's own way to a coloured PNG."""
    edges = (*RATE.lower_bounds, 1e9)
    classes = [((edges[at], edges[at + 1]), colour) for at, colour in enumerate(RATE.colours)]
    with Reader(path) as cog:
        return cog.tile(x, y, z, tilesize=256).render(colormap=classes)


def only_read(path: str, x: int, y: int, z: int) -> object:
    with Reader(path) as cog:
        return cog.tile(x, y, z, tilesize=256)


def compare(product: Product) -> None:
    path, took_ms = product_store().gdal_path(product.store_key), defaultdict(list)
    for zoom in range(2, 9):
        tiles = list(GRID.tiles(product.west, product.south, product.east, product.north, [zoom]))
        for x, y, z in tiles[:: max(len(tiles) // TILES_PER_ZOOM, 1)]:
            ours = partial(through_django, f"/tiles/{product.id}/{z}/{x}/{y}.png")
            readers: dict[str, Callable[[], object]] = {
                "rio-tiler": partial(bare, path, x, y, z),
                "rio-tiler, no PNG": partial(only_read, path, x, y, z),
                "cold": ours,
                "cold, hatched": partial(ours, "doubt=1"),
                "repeated": ours,
            }
            for name, read in readers.items():
                start = time.process_time()
                read()
                took_ms[name].append(1000 * (time.process_time() - start))
    medians = {name: statistics.median(times) for name, times in took_ms.items()}
    print(f"medians of {len(took_ms['cold'])} tiles")
    for name, median in medians.items():
        print(f"{name:18} {median:6.2f} ms  {median / medians['rio-tiler']:5.2f}")


@contextmanager
def full_disk_published() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HYDROEST_HOME"] = str(Path(folder) / "home")
        (scans := Path(folder) / "scans").mkdir()
        write_full_disk(scans)
        with joined_or_started():
            subprocess.run([*HYDROEST, "ingest", scans], check=True, capture_output=True)
            yield


def main() -> None:
    with full_disk_published():
        compare(list_products(read_only_catalogue(), ProductFilter(period_hours=0), limit=1)[0])


if __name__ == "__main__":
    main()

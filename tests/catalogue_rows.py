"""Publish stand-in files, for tests of what the catalogue does with products."""

from datetime import timedelta
from uuid import uuid4

from db.publishing import Description, Recipe, Slot, Source, publish


def publish_stand_in(
    catalogue, store, folder, time, *, period_hours=0, valid_cells=100, size_bytes=10, **tags
):
    file = folder / "stand-in"
    file.write_bytes(bytes(size_bytes // 2))
    source = Source("imagery", f"s3://bucket/{uuid4()}", 1, uuid4().hex, "abi-l1b")
    recipe = Recipe(Slot("east", "he", period_hours, time), {}, (source,))
    units, end = ("mm", time) if period_hours else ("mm/h", time + timedelta(minutes=9))
    description = Description(time, end, units, True, -70, 10, -60, 20, valid_cells, 1, 1, "0", uuid4(), tags)
    return publish(catalogue, store, recipe, description, file, file)

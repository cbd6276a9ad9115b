"""Put a finished raster of any kind in the store and the catalogue, unless its slot holds a better one."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from operator import attrgetter
from pathlib import Path
from uuid import UUID

from prefect import get_run_logger
from prefect.runtime import flow_run
from rasterio.transform import array_bounds

from db.connection import catalogue
from db.products import publishing
from db.products.publishing import Description, Recipe, Slot, ranks_no_lower
from db.status.series import BLANK_SHARE
from db.store import product_store
from db.tables import LAYERS, Product
from flows.runtime.inputs import InputFile, scratch_folder
from flows.runtime.report import first_line
from hecore.formats.cog import Raster, Statistics, quality_path, write_cogs
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import rank_of
from hecore.formats.rain import RainGrid
from hecore.geometry.box import Box
from hecore.kinds import INFRARED, RADAR_RATE, kind_in, kind_of
from hecore.processing.layer_maps import RADARS, infrared_layer, radar_layer
from hecore.processing.rate_maps import CODE_VERSION
from hecore.processing.scan_inputs import EARLIER_COUNT
from hecore.times import as_utc, iso
from hecore.validation.references import Reference

# Raise it when the same files would give another layer.
_LAYERS_VERSION = 1
_EDGES = attrgetter("west", "south", "east", "north")


def is_wanted(recipe: Recipe) -> bool:
    """Whether publishing this recipe would add a product."""
    return publishing.is_wanted(catalogue(), recipe, may_supersede)


def publish_raster(raster: Raster, recipe: Recipe, sums: Path | None = None) -> int | None:
    """The new product's id, or None if its slot holds as good a one by now."""
    slot, kind = recipe.slot, kind_in(raster.tags)
    held = (kind.variable, kind.is_total, int(raster.tags.get("lead_minutes", 0)))
    if held != (slot.variable, slot.period_hours > 0, slot.lead_minutes):
        raise ValueError(
            f"a raster of {kind.variable} in {kind.units}, {held[2]} min ahead, is not for {slot}"
        )
    tags = {**raster.tags, **kind.tags, "lead_minutes": str(slot.lead_minutes)}
    if slot.lead_minutes:
        issued = slot.time - timedelta(minutes=slot.lead_minutes)
        tags |= {"valid_time": iso(slot.time), "reference_time": iso(issued)}
    west, south, east, north = (
        round(float(edge), 6) for edge in array_bounds(*raster.values.shape, raster.transform)
    )
    figures = Statistics.of(raster.values)
    description = Description(
        start_time=as_utc(tags["start_time"]),
        end_time=as_utc(tags["end_time"]),
        units=kind.units,
        simulated=tags["simulated"] == "true",
        west=west,
        south=south,
        east=east,
        north=north,
        valid_cells=figures.valid,
        max_value=figures.max,
        mean_value=figures.mean,
        code_version=CODE_VERSION,
        flow_run_id=UUID(flow_run.id),
        tags=tags,
        kept_as=kind.kept_as,
    )
    with scratch_folder() as folder:
        path = folder / "product.tif"
        write_cogs(replace(raster, tags=tags), path, quality_path(path))
        quality = quality_path(path) if kind.quality else None
        return publishing.publish(
            catalogue(), product_store(), recipe, description, path, quality, sums, may_supersede
        )


def may_supersede(current: Product, recipe: Recipe, made: Description | None) -> bool:
    """Worse inputs never replace better ones, unless those gave a retrieval with no data at all.

    A retrieval never gives way to a blank one of the same area. A total may: it follows its rates.
    """
    kind = kind_of(current)
    if kind.is_total or kind.is_layer:
        return ranks_no_lower(current, recipe)
    if not current.valid_cells:
        return True

    def is_same(*names: str) -> bool:
        return all(recipe.parameters.get(name) == current.parameters.get(name) for name in names)

    if made is not None and _EDGES(made) == _EDGES(current):
        # Another method may rightly cover less.
        least_share = BLANK_SHARE if is_same("algorithm_version", "calibration") else 0
        if made.valid_cells <= least_share * current.valid_cells:
            return False
    # Calibrations differ in how many earlier scans they take, so those rank only under the same one.
    offered, held = (
        each.get(EARLIER_COUNT, 0) * is_same("calibration")
        for each in (recipe.parameters, current.parameters)
    )
    return (list(recipe.input_rank), offered) >= (current.input_rank, held)


@contextmanager
def failure_only_logged(variable: str) -> Iterator[None]:
    """A layer is only for show: its failure fails no rate and no score."""
    try:
        yield
    except Exception as error:
        get_run_logger().warning("No %s layer for the map: %s", variable, first_line(error))


def publish_infrared(domain: str, image: Image, files: Sequence[InputFile], box: Box | None) -> None:
    slot = Slot(domain, LAYERS, 0, image.start, INFRARED.variable)
    recipe = _layer_recipe(slot, files, box, rank_of(image, WINDOW_BANDS))
    _publish_layer(recipe, image.band, image.simulated, lambda: infrared_layer(image, box))


def publish_radar(
    slot: tuple[str, int, datetime],
    box: Box,
    references: Sequence[Reference],
    files: Mapping[Path, InputFile],
) -> None:
    """The best radar among the references, if there is one. `slot` is the domain, period and time."""
    names = {reference.rain.name for reference in references}
    if not (name := next((name for name in reversed(RADARS) if name in names), None)):
        return
    regions = [reference for reference in references if reference.rain.name == name]
    grids = [region.rain for region in regions if isinstance(region.rain, RainGrid)]
    used = [files[Path(rain.path)] for region in regions for rain in region.files.values()]
    (domain, period_hours, time), rank = slot, (RADARS.index(name), len(grids))
    recipe = _layer_recipe(Slot(domain, LAYERS, period_hours, time, RADAR_RATE.variable), used, box, rank)
    _publish_layer(recipe, name, any(grid.simulated for grid in grids), lambda: radar_layer(grids, box))


def _layer_recipe(slot: Slot, files: Sequence[InputFile], box: Box | None, rank: Sequence[float]) -> Recipe:
    """A layer has no lineage: one checksum stands for its inputs."""
    spelled = json.dumps([_LAYERS_VERSION, sorted(file.sha256() for file in files), box and vars(box)])
    return Recipe(slot, {"inputs": hashlib.sha256(spelled.encode()).hexdigest()}, input_rank=tuple(rank))


def _publish_layer(recipe: Recipe, source: str, simulated: bool, make: Callable[[], Raster | None]) -> None:
    if is_wanted(recipe) and (raster := make()) is not None:
        end, period = recipe.slot.time, timedelta(hours=recipe.slot.period_hours)
        tags = {"source": source, "simulated": str(simulated).lower()}
        tags |= {"start_time": iso(end - period), "end_time": iso(end)}
        publish_raster(replace(raster, tags={**raster.tags, **tags}), recipe)

"""Put a finished raster in the store and the catalogue."""

from pathlib import Path
from uuid import UUID

from prefect.runtime import flow_run
from rasterio.transform import array_bounds

from db.connection import catalogue
from db.products.publishing import Description, Recipe, publish
from db.store import product_store
from flows.runtime.inputs import scratch_folder
from hecore.formats.cog import Raster, Statistics, quality_path, write_cogs
from hecore.processing.rate_maps import CODE_VERSION
from hecore.times import as_utc


def publish_raster(raster: Raster, recipe: Recipe, sums: Path | None = None) -> int | None:
    """The new product's id, or None if another run has published it meanwhile."""
    west, south, east, north = (
        round(edge, 6) for edge in array_bounds(*raster.values.shape, raster.transform)
    )
    figures = Statistics.of(raster.values)
    description = Description(
        start_time=as_utc(raster.tags["start_time"]),
        end_time=as_utc(raster.tags["end_time"]),
        units=raster.tags["units"],
        simulated=raster.tags["simulated"] == "true",
        west=west,
        south=south,
        east=east,
        north=north,
        valid_cells=figures.valid,
        max_value=figures.max,
        mean_value=figures.mean,
        code_version=CODE_VERSION,
        flow_run_id=UUID(flow_run.id),
        tags=raster.tags,
    )
    with scratch_folder() as folder:
        path = folder / "product.tif"
        write_cogs(raster, path, quality_path(path))
        return publish(catalogue(), product_store(), recipe, description, path, quality_path(path), sums)

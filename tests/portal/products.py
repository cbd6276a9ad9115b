"""Small products, published as a flow would publish them."""

from datetime import UTC, datetime, timedelta
from uuid import UUID

import numpy as np
from affine import Affine
from rasterio.transform import array_bounds
from sqlalchemy import func, update

from db.products.publishing import Description, Recipe, Slot, Source, publish
from db.tables import LAYERS, Product
from hecore.formats.cog import Raster, write_cogs
from hecore.kinds import rain_over

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
RUN = UUID("0b7e6a52-3c1d-4f0e-9a55-6d1f2e3c4b5a")
SCAN = Source("infrared", "file:///scans/OR_ABI_C13.nc", 1234, "ab" * 32, "abi-l1b", {"band": 13})


class Publisher:
    def __init__(self, catalogue, store, folder):
        self.catalogue, self.store, self.folder = catalogue, store, folder

    def __call__(
        self,
        values=6.0,
        *,
        quality=0,
        minute=0,
        west=-90,
        north=30,
        cell_deg=0.02,
        domain="gulf",
        algorithm="he",
        period_hours=0,
        simulated=False,
        sources=(SCAN,),
        parent_ids=(),
        kind=None,
        **parameters,
    ):
        """Returns the id. A single value fills a box of two degrees."""
        values = np.asarray(np.full((100, 100), values) if np.isscalar(values) else values, np.float32)
        time = NOON + timedelta(minutes=minute)
        kind = kind or rain_over(period_hours)
        transform = Affine(cell_deg, 0, west, 0, -cell_deg, north)
        raster = Raster(values, np.full(values.shape, quality, np.uint8), "EPSG:4326", transform, kind.tags)
        files = self.folder / "rain.tif", self.folder / "rain.quality.tif"
        write_cogs(raster, *files)
        known = values[~np.isnan(values)]
        description = Description(
            time - timedelta(hours=period_hours),
            time + timedelta(minutes=0 if period_hours else 1),
            kind.units,
            simulated,
            *array_bounds(*values.shape, transform),
            valid_cells=known.size,
            max_value=float(known.max()) if known.size else None,
            mean_value=float(known.mean()) if known.size else None,
            code_version="1.2.3",
            flow_run_id=RUN,
            kept_as=kind.kept_as,
        )
        slot = Slot(domain, LAYERS if kind.is_layer else algorithm, period_hours, time, kind.variable)
        recipe = Recipe(slot, {"algorithm_title": "Hydro-Estimator", **parameters}, sources, parent_ids)
        return publish(self.catalogue, self.store, recipe, description, files[0], kind.quality and files[1])

    def mark_removed(self, product_id):
        with self.catalogue.begin() as connection:
            connection.execute(update(Product).filter_by(id=product_id).values(removed_at=func.now()))

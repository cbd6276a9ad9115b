"""A cut as a GeoTIFF with a band for each time, or as NetCDF-4 by the CF conventions."""

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import rasterio
from numpy.typing import ArrayLike
from rasterio.crs import CRS
from rasterio.windows import Window

from hecore.formats.netcdf import LIBRARY_LOCK
from hecore.quality import Quality
from portal.exports.selection import CELLS_PER_DEG, STRIP_ROWS, Layer, Selection, strips
from portal.http.redaction import public_text
from portal.labels import CAUTION, flag_names, stamp


def provenance(selection: Selection) -> dict[str, str]:
    """What both formats say of themselves."""
    products = selection.products

    def listed(name: str) -> str:
        return ", ".join(sorted({str(each.parameters[name]) for each in products if name in each.parameters}))

    facts = {
        "title": selection.title,
        "domain": products[0].domain,
        "algorithm": products[0].algorithm,
        "period_hours": str(products[0].period_hours),
        "simulated": str(selection.simulated).lower(),
        **{name: listed(name) for name in ("platform", "algorithm_version", "calibration")},
        "code_version": ", ".join(sorted({product.code_version for product in products})),
        "time_coverage_start": stamp(products[0].start_time),
        "time_coverage_end": stamp(products[-1].end_time),
        "comment": f"{CAUTION} The products' own cells, not resampled. NaN is no data, and 0 is no rain.",
    }
    if products[0].period_hours:
        facts["comment"] += " The quality layer says how much of each total's period was observed."
    if products[0].period_hours > 1:
        facts["comment"] += " The periods of these totals may overlap: do not add them up."
    return {name: public_text(fact) for name, fact in facts.items() if fact}


def write_geotiff(selection: Selection, layer: Layer, path: Path) -> None:
    products, block = selection.products, selection.block
    tags = {"units": products[0].units}
    if layer == "quality":
        flags = {"units": "flags", **{f"flag_{flag.value}": str(flag.name).lower() for flag in Quality}}
        tags = {"units": "percent"} if products[0].period_hours else flags
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=block.height,
        width=block.width,
        count=len(products),
        dtype="float32" if layer == "rain" else "uint8",
        nodata=np.nan if layer == "rain" else None,
        crs="EPSG:4326",
        transform=block.transform,
        interleave="band",
        # Or three or four bands of bytes would be taken for colours, and the fourth for a mask.
        photometric="minisblack",
        blockysize=min(STRIP_ROWS // 8, block.height),
        compress="deflate",
        zlevel=1,
    ) as tiff:
        tiff.update_tags(**provenance(selection), **tags)
        tiff.units = [tags["units"]] * len(products)
        for band, product in enumerate(products, start=1):
            tiff.set_band_description(band, stamp(product.time) + (" simulated" if product.simulated else ""))
            times = {name: stamp(getattr(product, name)) for name in ("time", "start_time", "end_time")}
            tiff.update_tags(band, **times, product_id=product.id, product_version=product.version)
        for band, product in enumerate(products, start=1):
            for row, cells in strips(product, layer, block):
                tiff.write(cells, band, window=Window(0, row, block.width, len(cells)))


# Attributes, by the CF conventions.
RATE = {"standard_name": "rainfall_rate", "units": "mm h-1", "cell_methods": "area: mean time: point"}
TOTAL = {
    "standard_name": "thickness_of_rainfall_amount",
    "units": "mm",
    "cell_methods": "area: mean time: sum",
}
FLAGS = {
    "standard_name": "quality_flag",
    "long_name": "Quality of the rate",
    "flag_masks": np.array([flag.value for flag in Quality], np.uint8),
    "flag_meanings": " ".join(flag_names(Quality)),
}
OBSERVED = {"long_name": "Part of the period that was observed", "units": "percent"}
WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


def write_netcdf(selection: Selection, path: Path) -> None:
    is_total = bool(selection.products[0].period_hours)
    rain = (TOTAL if is_total else RATE) | {"long_name": selection.title, "ancillary_variables": "quality"}
    with LIBRARY_LOCK, netCDF4.Dataset(path, "w") as file:
        history = f"{stamp(datetime.now(UTC))} cut from the products in product_id"
        source = "Hydro-Estimator: rainfall from geostationary satellites"
        file.setncatts(
            {"Conventions": "CF-1.11", **provenance(selection), "source": source, "history": history}
        )
        _add_coordinates(file, selection)
        _add_layer(file, selection, "rain", rain)
        _add_layer(file, selection, "quality", OBSERVED if is_total else FLAGS)


def _add_coordinates(file: netCDF4.Dataset, selection: Selection) -> None:
    products, block = selection.products, selection.block
    file.createDimension("bounds", 2)

    def add(name: str, dimensions: tuple[str, ...], values: ArrayLike, **attributes: Any) -> None:
        variable = file.createVariable(name, np.asarray(values).dtype, dimensions, fill_value=False)
        variable.setncatts(attributes)
        variable[...] = values

    def add_axis(name: str, values: Any, bounds: ArrayLike, **attributes: str) -> None:
        file.createDimension(name, len(values))
        add(name, (name,), values, bounds=f"{name}_bounds", **attributes)
        add(f"{name}_bounds", (name, "bounds"), bounds)

    add_axis(
        "time",
        [math.floor(each.time.timestamp()) for each in products],
        [
            [math.floor(each.start_time.timestamp()), math.ceil(each.end_time.timestamp())]
            for each in products
        ],
        standard_name="time",
        long_name="End of the period" if products[0].period_hours else "Start of the scan",
        units="seconds since 1970-01-01 00:00:00",
        calendar="standard",
        axis="T",
    )
    for name, edges, standard_name, units, axis in (
        ("lat", np.arange(block.north, block.south - 1, -1), "latitude", "degrees_north", "Y"),
        ("lon", np.arange(block.west, block.east + 1), "longitude", "degrees_east", "X"),
    ):
        pairs = np.column_stack([edges[:-1], edges[1:]])
        centres, bounds = pairs.mean(axis=1) / CELLS_PER_DEG, pairs / CELLS_PER_DEG
        add_axis(name, centres, bounds, standard_name=standard_name, units=units, axis=axis)
    add("crs", (), np.int32(0), **WGS84, crs_wkt=CRS.from_epsg(4326).to_wkt())
    lineage = "The product's id: /products/{id} has its lineage"
    add("product_id", ("time",), [each.id for each in products], long_name=lineage)
    add("product_version", ("time",), [each.version for each in products], long_name="The product's version")


def _add_layer(file: netCDF4.Dataset, selection: Selection, layer: Layer, attributes: dict[str, Any]) -> None:
    block = selection.block
    variable = file.createVariable(
        layer,
        "f4" if layer == "rain" else "u1",
        ("time", "lat", "lon"),
        fill_value=np.nan if layer == "rain" else False,
        compression="zlib",
        complevel=1,
        shuffle=False,
        chunksizes=(1, min(STRIP_ROWS, block.height), min(STRIP_ROWS, block.width)),
    )
    variable.setncatts({**attributes, "grid_mapping": "crs"})
    variable.set_auto_maskandscale(False)
    variable.set_var_chunk_cache(size=4 * 2**20)
    for index, product in enumerate(selection.products):
        for row, cells in strips(product, layer, block):
            variable[index, row : row + len(cells)] = cells

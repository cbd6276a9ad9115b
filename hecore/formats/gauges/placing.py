"""Give each report its station's position."""

import numpy as np
import pandas as pd

from hecore.errors import FileError
from hecore.formats.gauges.options import GaugeOptions
from hecore.formats.gauges.positions import Places, listed_places, one_place
from hecore.formats.gauges.reports import Reports


def placed(reports: Reports, options: GaugeOptions) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows, the stations with no position, and those with several. The file's own positions come first."""
    rows = reports.rows
    stations = list(rows.station.unique())
    own: Places = {}
    for name, lat, lon in rows[["station", "lat_deg", "lon_deg"]].dropna().drop_duplicates().to_numpy():
        own.setdefault(name, []).append((lat, lon))
    wanted = [name for name in stations if name not in own]
    places = own | (listed_places(options.stations, wanted) if options.stations and wanted else {})
    if options.position and not places:
        if len(stations) > 1:
            raise FileError(
                reports.path, f"has {len(stations)} stations, so needs --stations, not --position"
            )
        places = {stations[0]: [options.position]}
    single = {name: place for name, found in places.items() if (place := one_place(found))}
    # A name that the file itself uses at several places is several gauges.
    shared = rows.station.isin(own.keys() - single.keys()) & rows.lat_deg.notna()
    lat, lon = (
        rows.station.map({name: place[n] for name, place in single.items()}).astype(float) for n in (0, 1)
    )
    rows = rows.assign(
        lat_deg=np.where(shared, rows.lat_deg, lat), lon_deg=np.where(shared, rows.lon_deg, lon)
    )
    if shared.any():
        at = " at " + rows.lat_deg[shared].astype(str) + "," + rows.lon_deg[shared].astype(str)
        rows.loc[shared, "station"] += at
    lost = sorted(rows.station[rows.lat_deg.isna()].unique())
    return rows, [name for name in lost if name not in places], [name for name in lost if name in places]

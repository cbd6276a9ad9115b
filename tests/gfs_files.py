"""The real GFS files, and small simulated ones."""

from datetime import UTC, datetime

from hecore.formats.gfs import gfs_steps
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import idealised_fields, write_gfs

GLOBAL, POLAND, POLAND_LATER = "gfs.t00z.pgrb2.2p50.f000", "gfs.pgrb2.0p25.f000", "gfs.pgrb2.0p25.f006"
REAL = (GLOBAL, POLAND, POLAND_LATER)
CYCLE = datetime(2025, 9, 15, 12, tzinfo=UTC)
CARIBBEAN = LatLonGrid(Axis(25, -1, 16), Axis(285, 1, 21))


def real_step(real_data, name):
    (step,) = gfs_steps(real_data / "gfs" / name)
    return step


def small_gfs(folder, changes=(), *, grid=CARIBBEAN, hours=6):
    """`changes` replace the idealised fields, and None leaves one out."""
    fields = idealised_fields(grid) | dict(changes)
    return write_gfs(folder, grid, CYCLE, hours, {name: v for name, v in fields.items() if v is not None})


def one_message(messages):
    """The fields of several simulated messages, under the first one's header and grid."""
    product_at = 16 + 21 + 14 + 72
    body = messages[0][16:product_at] + b"".join(message[product_at:-4] for message in messages)
    return messages[0][:8] + (len(body) + 20).to_bytes(8) + body + b"7777"

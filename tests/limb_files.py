"""One simulated cloud field as GOES-East and GOES-West see it, cooled by a planted limb."""

import numpy as np

from hecore.simulation.abi_file import full_disk, sector_around, write_abi

T_K = [200, 215, 230, 245, 260, 275, 290]


def planted_k(tb_k, lat_deg):
    return np.interp(tb_k, [200, 245, 290], [4, 8, 3]) + lat_deg / 30


def measured_k(true_k, lat_deg, view_deg):
    slant, tb_k = np.maximum(1 / np.cos(np.radians(view_deg)) - 1 / np.cos(np.radians(26.5)), 0), true_k
    for _ in range(20):
        tb_k = true_k - planted_k(tb_k, lat_deg) * np.minimum(slant, 5)
    return tb_k


def scan_pair(folder, start, phase=0.0, pixel_km=None):
    """Two sectors over the equator at 80° W, or two coarse disks. West sees the cloud 0.2° further east."""
    paths = []
    for satellite, longitude, shift in ((19, -75, 0), (18, -137, 0.2)):
        grid = full_disk(longitude, pixel_km) if pixel_km else sector_around(0, -80, (330, 330), longitude)
        pixels = [np.arange(size) for size in grid.shape]
        lat, lon = grid.places(*pixels)
        true_k = 248 + 45 * np.sin(np.pi * (lon - shift) + phase) * np.cos(2.3 * lat + phase)
        tb_k = measured_k(true_k, lat, np.degrees(np.arccos(grid.view_cosines(*pixels))))
        paths.append(write_abi(folder, tb_k, grid, start, satellite=satellite, sector="F"))
    return paths

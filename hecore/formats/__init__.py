"""Readers and writers, by format or by maker. A file is known by its contents, and not by its name.

- Imagery: `imagery` finds the images in any file, as `image.Image`. `abi`, `gridded_infrared` and
  `satpy_*` read them.
- Rain: `rain_files` opens any file of rain, as `rain.Rain`. `mrms` (with Stage IV), `gpm` (DPR, GPROF and
  IMERG), `mirs`, `noaa_rate`, `radar_grid` and `gauges` read it.
- `gfs` and `elevation` are the other inputs, and `cog` is what we write.
- `signature`, `netcdf`, `grib` and `swaths` are what the readers share.
"""

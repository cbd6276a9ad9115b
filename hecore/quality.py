"""The bits of a rate's quality raster. Stored products hold these numbers: never reuse one."""

from enum import IntFlag


class Quality(IntFlag):
    BAD_INPUT = 1
    HIGH_VIEW_ANGLE = 2
    NO_FRESH_GFS = 4
    DEFAULT_CALIBRATION = 8
    HIDDEN_BY_CLOUD = 16
    COLD_GROUND = 32
    FEWER_INPUTS = 64
    OUTSIDE_SCAN = 128


MEANINGS = {
    Quality.BAD_INPUT: "the satellite's measurement was missing or doubtful",
    Quality.HIGH_VIEW_ANGLE: "the satellite sees this place at a low slant",
    Quality.NO_FRESH_GFS: "no recent weather model supplied the moisture",
    Quality.DEFAULT_CALIBRATION: "not calibrated for this region",
    Quality.HIDDEN_BY_CLOUD: "a tall cloud hid this place, so it takes its neighbour's value",
    Quality.COLD_GROUND: "as cold as the ground, and taken for clear sky: low cloud would be missed",
    Quality.FEWER_INPUTS: "a band or an earlier scan was missing, so a fit without it was used",
    Quality.OUTSIDE_SCAN: "outside the scan",
}


# What a reader must know of a whole product. Its tag `caution` says it, and so does its map.

CAUTION = "caution"
# A regression gives a cloud's usual rate. That holds at every pixel, so a flag would make the others look safe.
FLATTENS_HEAVY_RAIN = "It understates heavy rain: read no flood's peak from it."

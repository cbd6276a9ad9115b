"""Score the catalogue's products against the references in a folder."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from db.store import product_store
from flows.inputs import InputFile
from flows.report import Report
from flows.scoring import moments, opened, score
from hecore.errors import FileError
from hecore.formats.gauges import GaugeOptions
from hecore.formats.own_rain import open_product
from hecore.formats.rain import RainGauges, RainSwath
from hecore.validation.radar import MULTI_SENSOR
from hecore.validation.references import peer_for, references_for
from hecore.validation.timing import SWATH_TOLERANCE, when

_NEEDS_RADAR_ONLY = ". It counts only beside its period's RadarOnly_QPE file, which says where the radars see"


def score_against(files: Sequence[InputFile], gauge_options: GaugeOptions, report: Report) -> None:
    """The products may be of this folder or of an earlier one."""
    if not files:
        return
    offered = {file.path: opened(file, gauge_options) for file in files}
    rains, used = list(offered.values()), set()

    @cache
    def identity(file: InputFile) -> str:
        digest = file.sha256()
        if not isinstance(offered[file.path], RainGauges):
            return digest
        stations = gauge_options.stations and InputFile.local(gauge_options.stations).sha256()
        return json.dumps([digest, stations, gauge_options.model_dump(mode="json", exclude={"stations"})])

    start, end = min(rain.start for rain in rains), max(rain.end for rain in rains)
    for moment in moments(start - SWATH_TOLERANCE, end + SWATH_TOLERANCE):
        if not any(
            rain.start - SWATH_TOLERANCE <= moment.time <= rain.end + SWATH_TOLERANCE for rain in rains
        ):
            continue
        try:
            estimate = open_product(product_store().gdal_path(next(iter(moment.keys.values()))))
        except FileError as error:
            report.failed.append(str(error))
            continue
        paths = {
            rain.path for reference in references_for(estimate, rains) for rain in reference.files.values()
        }
        if paths and (peer := peer_for(estimate, rains)):
            paths.add(peer.path)
        if paths:
            used |= paths
            moment = moment.against(swaths=any(isinstance(offered[Path(path)], RainSwath) for path in paths))
            report.add(
                score(moment, {identity(file): file for file in files if file.path in paths}, gauge_options)
            )
    report.skipped += [
        f"{path}: is {rain.name} of {when(rain)}, and no product here is scored against it"
        + _NEEDS_RADAR_ONLY * (rain.name in MULTI_SENSOR)
        for path, rain in offered.items()
        if path not in used
    ]

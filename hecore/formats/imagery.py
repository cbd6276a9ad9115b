"""Find the satellite images in a file, by its contents, and sort them into scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from hecore.errors import OtherKindOfFile
from hecore.formats import abi, gridded_infrared, satpy_files
from hecore.formats.image import Image, joined
from hecore.formats.netcdf import open_netcdf
from hecore.formats.satpy_names import recognised
from hecore.formats.signature import listed

NO_BAND = "holds no infrared band"
_READERS = (abi.images_in, gridded_infrared.images_in)
# Mesoscale scans, the most frequent, can be 30 s apart.
_ONE_SCAN = timedelta(seconds=10)


@dataclass(frozen=True)
class Scan:
    """The images of one sector at one time."""

    images: tuple[Image, ...]

    @property
    def start(self) -> datetime:
        return min(image.start for image in self.images)

    def is_at(self, time: datetime) -> bool:
        return abs(self.start - time) < _ONE_SCAN

    def choices(self, bands: Sequence[str]) -> list[Image]:
        """The images that can serve as one of these bands, best first."""
        serving = [image for image in self.images if image.band in bands]
        return sorted(serving, key=lambda image: rank_of(image, bands), reverse=True)


def rank_of(image: Image, bands: Sequence[str]) -> tuple[float, ...]:
    """Higher is better: the most rows, the first band named, radiances over what is made of them, the newer file."""
    created_s = image.created.timestamp() if image.created else 0.0
    shortfall = image.missing_rows * len(bands) + bands.index(image.band)
    return -shortfall, float(image.kind == "abi-l1b"), created_s


def list_images(path: Path) -> list[Image]:
    """Reads no pixels. Raises `OtherKindOfFile` for a file that holds no imagery.

    A scan's file that is of no use alone, such as a prologue or one of AHI's visible bands, gives none.
    """
    if known := recognised(path):
        return satpy_files.images_in(path, known)
    with open_netcdf(path) as dataset:
        for images_in in _READERS:
            if images := images_in(dataset, path):
                return images
        names = sorted(dataset.variables, key=lambda name: -dataset[name].size) + [
            f"{g}/" for g in dataset.groups
        ]
    held = listed(names) if names else "no variable"
    raise OtherKindOfFile(
        path, f"is neither ABI imagery nor gridded brightness temperature near 11 µm; it holds {held}"
    )


def into_scans(images: Iterable[Image]) -> list[Scan]:
    """Oldest first, with each band's segments joined."""
    groups: list[list[Image]] = []
    for image in sorted(images, key=lambda image: (_source(image), image.start, image.path)):
        first = groups[-1][0] if groups else None
        if first and _source(first) == _source(image) and image.start - first.start < _ONE_SCAN:
            groups[-1].append(image)
        else:
            groups.append([image])
    return sorted((Scan(tuple(joined(group))) for group in groups), key=lambda scan: scan.start)


def _source(image: Image) -> tuple[str, str]:
    """Simulated satellites share a domain."""
    return image.domain, image.platform

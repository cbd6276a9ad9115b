"""Find the satellite images in a file, by its contents, and sort them into scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from hecore.errors import OtherKindOfFile
from hecore.formats import abi, gridded_infrared
from hecore.formats.image import Image
from hecore.formats.netcdf import open_netcdf

_READERS = (abi.images_in, gridded_infrared.images_in)
_MOST_VARIABLES_NAMED = 12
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
    """Higher is better: the first band named, then radiances over what is made of them, then the newer file."""
    created_s = image.created.timestamp() if image.created else 0.0
    return -bands.index(image.band), float(image.kind == "abi-l1b"), created_s


def list_images(path: Path) -> list[Image]:
    """Reads no pixels. Raises `OtherKindOfFile` for a file that holds no imagery."""
    with open_netcdf(path) as dataset:
        for images_in in _READERS:
            if images := images_in(dataset, path):
                return images
        names = sorted(dataset.variables, key=lambda name: -dataset[name].size) + [
            f"{g}/" for g in dataset.groups
        ]
    more = f" and {len(names) - _MOST_VARIABLES_NAMED} more" if len(names) > _MOST_VARIABLES_NAMED else ""
    held = ", ".join(names[:_MOST_VARIABLES_NAMED]) + more or "no variable"
    raise OtherKindOfFile(
        path, f"is neither ABI imagery nor gridded brightness temperature near 11 µm; it holds {held}"
    )


def into_scans(images: Iterable[Image]) -> list[Scan]:
    """Oldest first."""
    groups: list[list[Image]] = []
    for image in sorted(images, key=lambda image: (_source(image), image.start, image.path)):
        first = groups[-1][0] if groups else None
        if first and _source(first) == _source(image) and image.start - first.start < _ONE_SCAN:
            groups[-1].append(image)
        else:
            groups.append([image])
    return sorted((Scan(tuple(group)) for group in groups), key=lambda scan: scan.start)


def _source(image: Image) -> tuple[str, str]:
    """Simulated satellites share a domain."""
    return image.domain, image.platform

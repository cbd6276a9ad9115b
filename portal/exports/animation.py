"""A box and period as an animated GIF."""

import math
from dataclasses import astuple
from datetime import UTC
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from db.store import product_store
from db.tables import Product
from hecore.geometry.box import Box
from hecore.kinds import kind_of
from hecore.maps.outlines import CREDIT, Points, outlines
from hecore.maps.palette import MISSING, Legend, legend_for
from portal.exports.selection import Selection
from portal.labels import CAUTION, product_title
from portal.rasters.datasets import resample

INK, FAINT_INK, LAND, SEA, WARNING = "#17222e", "#566371", "#fbfaf6", "#e3ecf3", "#a33e00"
MARGIN_PX, TOP_PX, BOTTOM_PX = 16, 66, 106
NARROWEST_PX = 480  # what the title and the legend need
LAST_FRAME_MS = 1200  # a pause, which shows where the loop ends
SMOOTHING = 3  # lines are drawn this much larger, then reduced


class Backdrop:
    """All of a frame that does not move. `page` lies under the rain and `lines` over it, at `corner`."""

    def __init__(self, box: Box, size_px: int, title: str, legend: Legend, simulated: bool) -> None:
        squeeze = max(math.cos(math.radians((box.south + box.north) / 2)), 0.3)
        aspect = (box.east - box.west) * squeeze / (box.north - box.south)
        self.box = box
        self.width_px = max(round(size_px * min(aspect, 1)), 2)
        self.height_px = max(round(size_px * min(1 / aspect, 1)), 2)
        self._inner_px = max(self.width_px, NARROWEST_PX)
        self.corner = (MARGIN_PX + (self._inner_px - self.width_px) // 2, TOP_PX)
        size = (self._inner_px + 2 * MARGIN_PX, TOP_PX + self.height_px + BOTTOM_PX)
        self.page = Image.new("RGB", size, "white")
        ground, self.lines = self._geography()
        self.page.paste(ground, self.corner)
        pen = ImageDraw.Draw(self.page)
        left, top = self.corner
        pen.rectangle((left - 1, top - 1, left + self.width_px, top + self.height_px), outline=FAINT_INK)
        self._draw_title(pen, title, simulated)
        self._draw_legend(pen, legend)

    def write_time(self, frame: Image.Image, text: str) -> None:
        ImageDraw.Draw(frame).text((MARGIN_PX, 38), text, INK, _font(15))

    def _geography(self) -> tuple[Image.Image, Image.Image]:
        box, size = self.box, (self.width_px * SMOOTHING, self.height_px * SMOOTHING)
        shapes = outlines(astuple(box), (box.east - box.west) / self.width_px)
        scale = np.array(size) / (box.east - box.west, box.south - box.north)

        def pixels(shape: Points) -> list[float]:
            # Far vertices are drawn in, as PIL's whole numbers would overflow on a very small box.
            return ((shape - (box.west, box.north)) * scale).clip(-1e6, 1e6).ravel().tolist()

        ground, lines = Image.new("RGB", size, SEA), Image.new("RGBA", size)
        pen = ImageDraw.Draw(ground)
        for rings, colour in ((shapes.land, LAND), (shapes.lakes, SEA), (shapes.lake_islands, LAND)):
            for ring in rings:
                pen.polygon(pixels(ring), colour)
        pen, strong = ImageDraw.Draw(lines), [*shapes.coasts, *shapes.countries]
        # The pale edge keeps a line visible over the darkest rain.
        for runs, colour, width in (
            (strong, "#ffffff60", 7),
            (shapes.states, FAINT_INK, 2),
            (strong, INK, 3),
        ):
            for run in runs:
                pen.line(pixels(run), colour, width)
        return ground.reduce(SMOOTHING), lines.reduce(SMOOTHING)

    def _draw_title(self, pen: ImageDraw.ImageDraw, title: str, simulated: bool) -> None:
        right = MARGIN_PX + self._inner_px
        pen.text((MARGIN_PX, 12), title, INK, _font(18, bold=True))
        if simulated:
            pen.rounded_rectangle((right - 96, 36, right, 58), 6, WARNING)
            pen.text((right - 48, 47), "simulated", "white", _font(13, bold=True), anchor="mm")

    def _draw_legend(self, pen: ImageDraw.ImageDraw, legend: Legend) -> None:
        top, step = TOP_PX + self.height_px + 30, self._inner_px / (len(legend.colours) + 2.9)
        veiled = Image.alpha_composite(Image.new("RGBA", (1, 1), LAND), Image.new("RGBA", (1, 1), MISSING))
        for place, fill, label in ((0, veiled.getpixel((0, 0)), "no data"), (1.3, LAND, "no rain")):
            left = MARGIN_PX + place * step
            pen.rectangle((left, top, left + step, top + 13), fill, FAINT_INK)
            pen.text((left + step / 2, top + 17), label, INK, _font(11), anchor="ma")
        first = MARGIN_PX + 2.9 * step
        pen.text((first, top - 18), f"{legend.title} ({legend.units})", INK, _font(12, bold=True))
        for place, (bound, colour) in enumerate(zip(legend.lower_bounds, legend.colours, strict=True)):
            left = first + place * step
            pen.rectangle((left, top, left + step, top + 13), colour[:3])
            pen.text((left, top + 17), f"{bound:g}", INK, _font(11), anchor="ma")
        pen.text((MARGIN_PX, top + 40), f"{self.box}. {CREDIT}.", FAINT_INK, _font(11))
        pen.text((MARGIN_PX, top + 55), f"Hydro-Estimator. {CAUTION}", FAINT_INK, _font(11))


def _font(size_px: int, *, bold: bool = False) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_fonts() / f"DejaVuSans{'-Bold' if bold else ''}.ttf", size_px)


@cache
def _fonts() -> Path:
    """Matplotlib's, found without the second that it takes to import."""
    return Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent / "mpl-data" / "fonts" / "ttf"


def write_gif(selection: Selection, size_px: int, frame_ms: int, path: Path) -> None:
    products = selection.products
    legend = legend_for(products[0].units)
    backdrop = Backdrop(
        selection.block.box, size_px, product_title(products[-1]), legend, selection.simulated
    )
    palette = _palette(legend)

    def frame(product: Product) -> Image.Image:
        picture, shape = backdrop.page.copy(), (backdrop.height_px, backdrop.width_px)
        values = resample(product_store().gdal_path(product.store_key), astuple(backdrop.box), shape)
        for layer in (Image.fromarray(legend.rgba(values)), backdrop.lines):
            picture.paste(layer, backdrop.corner, layer)
        backdrop.write_time(picture, _when(product))
        return picture.quantize(palette=palette, dither=Image.Dither.NONE)

    frame(products[0]).save(
        path,
        "GIF",
        save_all=True,
        append_images=map(frame, products[1:]),
        duration=[frame_ms] * (len(products) - 1) + [max(frame_ms, LAST_FRAME_MS)]
        if products[1:]
        else frame_ms,
        loop=0,
        optimize=False,
        comment=selection.title,
    )


def _when(product: Product) -> str:
    return (
        f"{'Ending ' if kind_of(product).is_total else ''}{product.time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    )


def _palette(legend: Legend) -> Image.Image:
    """One for all frames, so that nothing flickers: each flat colour, and its blends with the ink."""
    ink, land, sea, warning, white = (
        np.array(ImageColor.getrgb(name)) for name in (INK, LAND, SEA, WARNING, "white")
    )
    veiled = [ground + (MISSING[:3] - ground) * MISSING[3] / 255 for ground in (land, sea)]
    flats = [white, land, sea, *veiled, *(np.array(colour[:3]) for colour in legend.colours)]
    blends = [flat + (ink - flat) * part for flat in flats for part in (0, 0.2, 0.35, 0.5, 0.65, 0.8)]
    blends += [ink, *(warning + (white - warning) * part for part in np.linspace(0, 0.8, 5))]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(blends).astype(np.uint8).tobytes())
    return palette

"""Commands that work on files, with no server."""

import json
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from deploy.cli.messages import one_line, say_warning
from hecore.errors import FileError
from hecore.whole_files import writing, written_whole


class OutputGrid(StrEnum):
    LATLON = "latlon"
    NATIVE = "native"


def retrieve(
    files: Annotated[list[Path], typer.Argument(help="One scan's files, or their folder.")],
    out: Annotated[Path, typer.Option(help="The COG to write. Its quality goes beside it.")],
    algorithm: Annotated[str, typer.Option(help="he, the Hydro-Estimator.")] = "he",
    pw: Annotated[float | None, typer.Option(help="Precipitable water in mm.")] = None,
    rh: Annotated[float | None, typer.Option(help="Low-level relative humidity in percent.")] = None,
    grid: Annotated[
        OutputGrid, typer.Option(help="The 0.02° lattice, or the input's pixels.")
    ] = OutputGrid.LATLON,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in degrees.")] = None,
    time: Annotated[str | None, typer.Option(help="Which of several images, as 2019-12-29T18:30Z.")] = None,
    without: Annotated[
        list[str] | None, typer.Option(help="Adjustments to leave out: el,orography,parallax,limb,clear,rh.")
    ] = None,
    png: Annotated[Path | None, typer.Option(help="Also draw a map.")] = None,
) -> None:
    """Turn one scan into a rain-rate COG."""
    from hecore.formats.cog import quality_path, write_cogs
    from hecore.geometry.box import Box
    from hecore.rate_maps import cut_to, rate_map
    from hecore.retrieval.algorithms import algorithm_named
    from hecore.retrieval.switches import switched_off
    from hecore.scene import one_scan, scene_of

    chosen, switches = algorithm_named(algorithm), switched_off(without or ())
    box = None if bbox is None else Box.parse(bbox)
    if not out.name:
        raise FileError(out, "cannot be written: it is a folder")
    targets = [out, quality_path(out), *([png] if png else [])]
    refuse_overwriting(targets, files)
    with written_whole(*targets) as drafts:
        scan = one_scan(files, time)
        refuse_overwriting(targets, (image.path for image in scan.images))
        scene = cut_to(scene_of([chosen.window_image(scan)]), algorithm, box)
        scene = scene.assign({name: value for name, value in (("pw", pw), ("rh", rh)) if value is not None})
        if pw is not None and rh is None and "rh" not in switches:
            say_warning("no --rh was given, so no rain evaporates on its way down")
        raster = rate_map(algorithm, scene, box=box, native=grid is OutputGrid.NATIVE, without=switches)
        del scene
        write_cogs(raster, drafts[0], drafts[1])
        if png:
            from hecore.maps.quicklook import draw_quicklook

            with writing(png):
                draw_quicklook(raster, drafts[2])
    print(*targets, sep="\n")


def inspect(
    file: Annotated[Path, typer.Argument(help="An input, or a product.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what a file holds."""
    from hecore import inspection

    facts = inspection.inspect(file)
    if as_json:
        print(json.dumps(facts, allow_nan=False))
        return
    tags = facts.pop("tags", {})
    facts |= {name: value for name, value in tags.items() if name not in facts}
    for name, value in facts.items():
        print(one_line(f"{name:<20}{_spelled(value)}"))


def refuse_overwriting(targets: list[Path], inputs: Iterable[Path]) -> None:
    taken = {path.resolve(): "an input" for path in inputs}
    for target in targets:
        if target.resolve() in taken:
            raise FileError(target, f"cannot be written: it is also {taken[target.resolve()]}")
        taken[target.resolve()] = "another output"


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_spelled, value))
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)

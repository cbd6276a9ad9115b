"""The files that a command writes: a product, its quality and a map, all of them or none."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hecore.errors import FileError
from hecore.files import writing, written_whole

if TYPE_CHECKING:
    from hecore.formats.cog import Raster

Out = Annotated[Path, typer.Option(help="The COG to write. Its quality goes beside it.")]
Png = Annotated[Path | None, typer.Option(help="Also draw a map.")]


@contextmanager
def product_files(
    out: Path, png: Path | None, inputs: Iterable[Path]
) -> Iterator[Callable[["Raster"], None]]:
    """Refuses a bad target before any work is done. Yields the function that writes, and prints what it wrote."""
    from hecore.formats.cog import quality_path, write_cogs

    if not out.name:
        raise FileError(out, "cannot be written: it is a folder")
    targets = [out, quality_path(out), *([png] if png else [])]
    refuse_overwriting(targets, inputs)

    def write(raster: "Raster") -> None:
        write_cogs(raster, drafts[0], drafts[1])
        if png:
            from hecore.maps.quicklook import draw_quicklook

            with writing(png):
                draw_quicklook(raster, drafts[2])

    with written_whole(*targets) as drafts:
        yield write
    print(*targets, sep="\n")


def refuse_overwriting(targets: list[Path], inputs: Iterable[Path]) -> None:
    taken = {path.resolve(): "an input" for path in inputs}
    for target in targets:
        if target.resolve() in taken:
            raise FileError(target, f"cannot be written: it is also {taken[target.resolve()]}")
        taken[target.resolve()] = "another output"

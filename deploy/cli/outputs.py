"""What a command prints and writes. Logs, warnings and errors go to standard error, a line each."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hecore.errors import FileError, InputWarning
from hecore.files import writing, written_whole

if TYPE_CHECKING:
    from hecore.formats.cog import Raster


def one_line(text: str) -> str:
    """A file's name may hold a line break, or a code that a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say_error(text: str) -> None:
    print(f"error: {one_line(text)}", file=sys.stderr)


def say_warning(text: str) -> None:
    print(f"warning: {one_line(text)}", file=sys.stderr)


def report_on_stderr() -> None:
    for room in ("deploy", "flows"):
        logger = logging.getLogger(room)
        logger.setLevel(logging.INFO)
        logger.handlers = [logging.StreamHandler()]
        logger.propagate = False
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *where, **more: say_warning(str(message))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table, each column as wide as its longest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


# The files that a command writes: a product, its quality and a map, all of them or none.

Out = Annotated[Path, typer.Option(help="The COG to write. Its quality goes beside it.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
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

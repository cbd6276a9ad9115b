"""Results go to standard output; logs, warnings and errors go to standard error, a line each."""

import logging
import sys
import warnings
from collections.abc import Sequence

from hecore.errors import InputWarning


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


# A table for the terminal, each column as wide as its longest cell.


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]

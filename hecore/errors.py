"""What a user's mistake raises."""

from os import PathLike


class InputError(ValueError):
    """Input that cannot be used, or an output that cannot be written. The message is one line."""


class FileError(InputError):
    """An `InputError` that names its file."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = " ".join(cause.split())

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class OtherKindOfFile(FileError):
    """A file that may be sound, but is of no kind that we read."""


class InputWarning(UserWarning):
    """The result stands, but on doubtful input."""

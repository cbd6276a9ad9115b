"""Failures that an operator can mend."""


class SetupError(Exception):
    """A setting, a port, a folder or a server is not as it must be. The message is one line."""


def driver_reason(error: Exception) -> str:
    """The driver's first line. SQLAlchemy's own message adds the statement and its parameters."""
    return str(getattr(error, "orig", error)).partition("\n")[0]

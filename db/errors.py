"""Failures that an operator can mend."""


class SetupError(Exception):
    """A setting, a port, a folder or a server is not as it must be. The message is one line."""

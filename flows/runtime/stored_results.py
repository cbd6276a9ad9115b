"""No flow of ours stores its result, so a state that points to a stored one was written by someone else."""

from typing import NoReturn

from prefect.results import ResultStore


def refuse_stored_results() -> None:
    """For the rest of this process. Prefect would fetch such a result and unpickle it, and no setting stops that."""
    for reader in ("read", "aread"):
        setattr(ResultStore, reader, _refuse)


def _refuse(*arguments: object, **options: object) -> NoReturn:
    raise PermissionError("a state in Prefect points to a stored result, which hydroest never loads")

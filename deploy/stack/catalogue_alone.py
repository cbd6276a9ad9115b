"""The catalogue, for a command that needs no other server."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pydantic import SecretStr

from db.errors import SetupError
from db.settings.installation import Settings
from deploy.stack import running
from deploy.stack.child import Supervisor, interruptible, stop_leftovers
from deploy.stack.databases import Catalogue, joined_catalogue, open_catalogue
from deploy.stack.home import Home
from deploy.stack.ownership import claim


@contextmanager
def catalogue_alone(
    *, may_start: bool, may_create: bool = False, may_migrate: bool = True
) -> Iterator[Catalogue]:
    """The running stack's. With none, the home's PostgreSQL runs until the block ends."""
    settings = Settings()
    home = Home(settings.home)
    with interruptible(), running() as stack, ExitStack() as held:
        if stack is not None:
            yield joined_catalogue(SecretStr(os.environ["HYDROEST_DATABASE_URL"]), home)
            return
        embedded = settings.database_url is None
        if embedded and not (may_create or home.postgres.exists()):
            raise SetupError(
                f"there is no catalogue in {home.root}: run hydroest up or ingest, or set HYDROEST_HOME "
                "(the demo has a home of its own)"
            )
        if embedded and not may_start:
            raise SetupError(f"nothing is running in {home.root}: start it with hydroest up --no-schedule")
        home.prepare()
        if embedded:
            if not held.enter_context(claim(home)):
                raise SetupError(
                    f"{home.root} is held by another shell, or by a stack that is starting or stopping: "
                    "try again when that is over"
                )
            stop_leftovers(home)
        yield open_catalogue(settings, home, held.enter_context(Supervisor()), may_migrate=may_migrate)

"""The ways in: start the stack, join or start it, only join it, or use its catalogue alone."""

import itertools
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pydantic import SecretStr

from db.errors import SetupError
from db.settings.installation import Settings
from deploy.stack.child import Supervisor, interruptible, stop_leftovers
from deploy.stack.databases import Catalogue, joined_catalogue, open_catalogue, parsed, spelled
from deploy.stack.environment import applied, network_variables, store_location
from deploy.stack.home import Home, http_url, require_valid
from deploy.stack.launch import launched
from deploy.stack.ownership import (
    Notice,
    OwnedStack,
    Stack,
    claim,
    close_after_guests,
    posted,
    read_notice,
    visit,
)
from deploy.stack.prefect_api import external_api_url

POLL_S = 0.2

logger = logging.getLogger(__name__)


@contextmanager
def started(*, port: int = 8000, prefect_port: int = 4200) -> Iterator[OwnedStack]:
    """Run the whole stack for the duration. Ctrl-C, SIGTERM and SIGHUP raise KeyboardInterrupt."""
    require_valid(port, prefect_port)
    settings = Settings()
    home = Home(settings.home)
    home.prepare()
    portal_url = http_url(port)
    with (
        interruptible(),
        _sole_owner(home),
        posted(home, Notice(portal_url)),
        launched(settings, home, port, prefect_port) as (notice, supervisor),
        posted(home, notice),
    ):
        yield OwnedStack(**vars(notice.stack), home=home, supervisor=supervisor)


@contextmanager
def joined_or_started() -> Iterator[Stack]:
    """Join the home's stack, or else run PostgreSQL and Prefect for the duration."""
    settings = Settings()
    home = Home(settings.home)
    home.prepare()
    with interruptible():
        for attempt in _attempts():
            with claim(home) as owner:
                if owner:
                    with _temporary(settings, home) as stack:
                        yield stack
                    return
            with running() as joined:
                if joined is not None:
                    yield joined
                    return
            if attempt == 0:
                logger.info("Waiting for another command to start or stop the servers of %s", home.root)


@contextmanager
def running() -> Iterator[Stack | None]:
    """Join the home's stack if it is up and healthy, and yield None if not. Starts nothing."""
    settings = Settings()
    home = Home(settings.home)
    with ExitStack() as held:
        try:
            notice = held.enter_context(visit(home))
        except FileNotFoundError:
            notice = None
        except OSError as error:
            raise SetupError(f"{home.root}: cannot join its stack: {error.strerror}") from error
        if notice is None or notice.stack is None:
            held.close()
            yield None
            return
        _require_agreement(settings, notice)
        held.enter_context(applied(network_variables(str(notice.variables["HYDROEST_STORE_URL"]))))
        held.enter_context(applied(notice.variables))
        yield notice.stack


@contextmanager
def catalogue_alone(
    *, may_start: bool, may_create: bool = False, may_migrate: bool = True
) -> Iterator[Catalogue]:
    """The running stack's catalogue, and no other server. With no stack, PostgreSQL runs for the duration."""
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


@contextmanager
def _sole_owner(home: Home) -> Iterator[None]:
    for attempt in _attempts():
        with claim(home) as owner:
            if owner:
                yield
                return
        notice = read_notice(home)
        if notice is not None and notice.portal_url is not None:
            raise SetupError(f"{home.root} is already being served at {notice.portal_url}")
        if attempt == 0:
            logger.info("Waiting for another command to finish with %s", home.root)


@contextmanager
def _temporary(settings: Settings, home: Home) -> Iterator[Stack]:
    with launched(settings, home) as (notice, _), ExitStack() as posting:
        posting.enter_context(posted(home, notice))
        assert notice.stack is not None
        try:
            yield notice.stack
        except (Exception, SystemExit):
            # This command's failure is no reason to fail another's. Only Ctrl-C does not wait.
            close_after_guests(home, posting)
            raise
        close_after_guests(home, posting)


def _require_agreement(settings: Settings, notice: Notice) -> None:
    """A guest takes the owner's addresses, but must not have asked for others."""
    asked = {
        "HYDROEST_DATABASE_URL": settings.database_url and spelled(parsed(settings.database_url)),
        "HYDROEST_STORE_URL": settings.store_url and store_location(settings),
        "PREFECT_API_URL": external_api_url(),
    }
    for name, value in asked.items():
        if value and value != notice.variables[name]:
            raise SetupError(
                f"{name} is not that of the stack running in {settings.home}: "
                "unset it, or set another HYDROEST_HOME"
            )


def _attempts() -> Iterator[int]:
    for attempt in itertools.count():
        yield attempt
        time.sleep(POLL_S)

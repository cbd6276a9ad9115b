"""`python -m deploy.fetch_postgres`: have PostgreSQL's programs now, so that the first start needs no network."""

import sys

from db.errors import SetupError
from deploy.cli.outputs import report_on_stderr, say_error
from deploy.stack.postgres import postgres_binaries

if __name__ == "__main__":
    report_on_stderr()
    try:
        print(f"PostgreSQL is in {postgres_binaries()}")
    except SetupError as error:
        say_error(str(error))
        sys.exit(2)

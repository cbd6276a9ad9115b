"""The local stack: PostgreSQL, a Prefect server and the portal, as children of one command.

`lifecycle` has the ways in. `launch` starts the servers, `child` supervises them, and `ownership` says who runs them.
`postgres`, `account` and `databases` provide the databases, and `prefect_api` speaks to Prefect.
`home` is the folder and the ports, and `environment` the variables by which flows find all this.

Prefect reads its settings when it is imported: import it inside one of these contexts, not before.
"""

from deploy.stack.lifecycle import catalogue_alone, joined_or_started, running, started
from deploy.stack.ownership import OwnedStack, Stack

__all__ = ["OwnedStack", "Stack", "catalogue_alone", "joined_or_started", "running", "started"]

"""The local stack: PostgreSQL, a Prefect server and the portal, as children of one command.

Prefect reads its settings when it is imported: import it inside one of these contexts, not before.
"""

from deploy.stack.lifecycle import joined_or_started, running, started
from deploy.stack.ownership import OwnedStack, Stack

__all__ = ["OwnedStack", "Stack", "joined_or_started", "running", "started"]

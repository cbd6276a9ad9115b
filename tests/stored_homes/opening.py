"""Put a stored home in place as its own release left it."""

import shutil
import subprocess
from pathlib import Path

from db.settings.installation import Settings
from deploy.stack.postgres import postgres_binaries

HOMES = sorted(path.parent for path in Path(__file__).parent.glob("*/catalogue.sql"))
FIRST = Path(__file__).parent / "0.1.0"


def put_in_place(stored):
    """In the home and the database that the settings name. Nothing is migrated."""
    settings = Settings()
    shutil.copytree(stored / "products", settings.home / "products")
    shutil.copy(stored / "hydroest.toml", settings.home)
    emptied = "--command=DROP SCHEMA public CASCADE; CREATE SCHEMA public"
    argv = [postgres_binaries() / "psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", emptied]
    argv += [f"--file={stored / 'catalogue.sql'}", settings.database_url.get_secret_value()]
    result = subprocess.run(argv, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

"""Print the table of skill. The folder defaults to `HYDROEST_TEST_DATA`."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def main(arguments: list[str]) -> int:
    from benchmarks.skill.table import table_of
    from hecore.errors import InputError

    default = os.environ.get("HYDROEST_TEST_DATA", ROOT.parent / "shared" / "data")
    folder = Path(arguments[0] if arguments else default)
    try:
        print(table_of(folder / "matched" if (folder / "matched").is_dir() else folder))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    # Run as a folder, Python looks for modules in this one and not in the project's.
    if not __package__:
        sys.path[0] = str(ROOT)
    sys.exit(main(sys.argv[1:]))

"""`hydroest check`: whether the service would work here, before it is started."""

import json
from typing import Annotated

import typer

from deploy.cli.messages import one_line


def check(as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False) -> None:
    """Try the settings, the disk, each source's newest file and one retrieval. It needs no server."""
    from flows.housekeeping.preflight import run_checks

    checks = []
    for each in run_checks():
        checks.append(each)
        if not as_json:
            print(one_line(f"{each.outcome:<5} {each.name}: {each.message}"), flush=True)
    failed = sum(each.outcome == "fail" for each in checks)
    if as_json:
        print(json.dumps({"ok": not failed, "checks": [each._asdict() for each in checks]}))
    else:
        print(f"{failed} of {len(checks)} checks failed." if failed else "No check failed. Next: hydroest up")
    raise typer.Exit(1 if failed else 0)

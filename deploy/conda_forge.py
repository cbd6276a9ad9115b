"""Install one package of conda-forge, with what it needs: `python -m deploy.conda_forge SPEC FOLDER DRAFT`.

A process of its own, so that rattler's threads do not live on in the service.
"""

import asyncio
import os
import sys
from pathlib import Path

import rattler


async def install(spec: str, folder: Path, draft: Path) -> None:
    """Downloads and unpacks in `draft`, then renames, so that `folder` is whole or absent."""
    packages = await rattler.solve(
        ["conda-forge"],
        [spec],
        gateway=rattler.Gateway(cache_dir=draft / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(
        packages,
        draft / "prefix",
        cache_dir=draft / "packages",
        alternative_target_prefix=folder,
        execute_link_scripts=False,
        show_progress=False,
    )
    # Else a power cut could leave the folder in place, with empty files.
    os.sync()
    (draft / "prefix").rename(folder)


if __name__ == "__main__":
    try:
        asyncio.run(install(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])))
    except Exception as error:  # rattler's errors share no class
        sys.exit(" ".join(str(error).split()) or type(error).__name__)

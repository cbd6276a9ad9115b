"""A domain, described so that any machine can work on it, and the sources that a process opens for that."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID, uuid4

from db.settings.configuration import HIMAWARI, Domain
from db.store import product_store
from flows.domains import box_of, require_in_view, require_reader
from flows.housekeeping.capacity import cache_gb
from flows.runtime.inputs import InputFile
from flows.runtime.workers import THIS_PROCESS, Workers
from flows.sources.archive import ScanArchive
from flows.sources.cache import DownloadCache
from flows.sources.goes import GoesArchive
from flows.sources.himawari import HimawariArchive
from flows.sources.nwp import NwpSteps, download_cache
from flows.sources.settings import Configuration, SourceSettings


class Terrain(NamedTuple):
    """A domain's DEM. With a `store_key`, the run has lent it to workers that lack the file."""

    file: InputFile
    sha256: str
    store_key: str | None


class Sources(NamedTuple):
    cache: DownloadCache
    imagery: ScanArchive
    gfs: NwpSteps


@dataclass(frozen=True)
class DomainRun:
    """One run's work on one domain. Its `configuration` holds only the sources, because the rest may hold secrets."""

    name: str
    domain: Domain = field(compare=False)
    configuration: Configuration = field(compare=False)
    terrain: Terrain | None
    live: bool
    id: UUID = field(default_factory=uuid4)

    @classmethod
    def of(
        cls,
        configuration: Configuration,
        name: str,
        domain: Domain,
        *,
        live: bool,
        workers: Workers = THIS_PROCESS,
    ) -> "DomainRun":
        require_in_view(domain)
        terrain = None
        if domain.dem is not None:
            file = InputFile.local(domain.dem)
            terrain = Terrain(file, file.sha256(), workers.lend(domain.dem))
        # The cache is shared, so its size depends on all the domains, which are not passed on.
        sources = configuration.sources.model_copy(update={"cache_gb": cache_gb(configuration)})
        return cls(name, domain, Configuration.model_construct(sources=sources), terrain, live)

    @property
    def sources(self) -> Sources:
        return _opened(self)

    @property
    def settings(self) -> dict[str, object]:
        """Those that change a rate or a match. A DEM counts by its contents."""
        box = self.domain.model_dump(mode="json")["box"]
        return {"box": box, "dem": self.terrain and self.terrain.sha256}

    def dem(self) -> InputFile | None:
        """On this machine, under the name that the lineage knows it by."""
        if self.terrain is None:
            return None
        file, sha256, store_key = self.terrain
        if store_key is None:
            return file
        cache, name = self.sources.cache, f"{sha256}.tif"
        if cache.get(name) is None:
            with cache.adding(name) as draft, draft.open("wb") as copy:
                copy.writelines(product_store().chunks(store_key))
        return InputFile(path=cache.folder / name, uri=file.uri)


@lru_cache(maxsize=4)
def _opened(run: DomainRun) -> Sources:
    """Once in each process, so that a run's steps share connections, and what they know of GFS."""
    configuration = run.configuration
    cache = download_cache(configuration)
    gfs = NwpSteps(configuration, live=run.live)
    return Sources(cache, scan_archive(run.domain, configuration.sources, cache), gfs)


def scan_archive(domain: Domain, settings: SourceSettings, cache: DownloadCache) -> ScanArchive:
    """A new source of imagery is one module in `flows.sources`, and one case here."""
    require_reader(domain)
    if domain.satellite == HIMAWARI:
        return HimawariArchive(settings, cache, box_of(domain))
    return GoesArchive(settings, cache)

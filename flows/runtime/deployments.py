"""The deployments that an operator sees in the Prefect UI."""

import logging
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import (
    DeploymentScheduleCreate,
    DeploymentUpdate,
    WorkPoolCreate,
    WorkPoolUpdate,
)
from prefect.client.schemas.objects import (
    ConcurrencyLimitConfig,
    ConcurrencyLimitStrategy,
    ConcurrencyOptions,
    DeploymentSchedule,
)
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import IntervalSchedule
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectAlreadyExists
from prefect.utilities.callables import parameter_schema

from db.calibrations import calibration_status, note_calibrating
from db.connection import catalogue
from db.products.publishing import take_turn
from db.status.sources import record_switch
from flows.calibration.limb import calibrate_limb
from flows.calibration.scheduled import choose_calibration, update_calibrations, update_matches
from flows.domains import intervals_of
from flows.housekeeping.retention import apply_retention
from flows.housekeeping.watch import watch_products
from flows.rates.backfill import backfill
from flows.rates.live import update_rates
from flows.runtime.janitor import our_flows
from flows.runtime.runs import FLOW_PREFIX, declare_algorithms
from flows.sources.checks import switch_off_unused
from flows.sources.dpr import login_problem
from flows.sources.nwp import download_cache, update_gfs
from flows.sources.settings import Configuration
from flows.totals import update_totals
from flows.validation.scheduled import validate_with_dpr, validate_with_mrms
from hecore.processing.rate_maps import CODE_VERSION

WORK_POOL = "hydroest"
# A worker runs no others.
DEPLOYED_FLOWS: tuple[Flow, ...] = (
    apply_retention,
    backfill,
    calibrate_limb,
    choose_calibration,
    update_calibrations,
    update_gfs,
    update_matches,
    update_rates,
    update_totals,
    validate_with_dpr,
    validate_with_mrms,
    watch_products,
)
# With no command, environment or folder among its variables, the UI offers none.
JOB_TEMPLATE = {
    "job_configuration": {"name": "{{ name }}"},
    "variables": {"type": "object", "properties": {"name": {"type": "string", "title": "Name"}}},
}
_ANCHOR = datetime(2025, 1, 1, tzinfo=UTC)
_LONGEST_POLL = timedelta(hours=1)
_OUR_SLUG = re.compile(r"hydroest-every-\d+s")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Deployment:
    """`every_polls` is its interval, in units of `schedule.poll_seconds`. With none, it runs only when asked."""

    flow: Flow
    name: str
    every_polls: int | None
    parameters: dict[str, str] = field(default_factory=dict)


def deployments_for(configuration: Configuration) -> list[Deployment]:
    domains = configuration.domains
    calibrated = [name for name, domain in domains.items() if intervals_of(domain)]
    satellites = {domain.satellite for domain in domains.values() if not domain.mosaic}
    validations = {"mrms": (validate_with_mrms, 10)}
    if login_problem(configuration.sources) is None:
        validations["dpr"] = validate_with_dpr, 60
    return [
        *(Deployment(update_rates, f"rates-{name}", 1, {"domain": name}) for name in domains),
        *(
            Deployment(update_totals, f"totals-{name}", 5, {"domain": name})
            for name in domains
            if domains[name].totals
        ),
        *(
            Deployment(flow, f"{source}-{name}", every_polls, {"domain": name})
            for source, (flow, every_polls) in validations.items()
            for name in domains
            if source in domains[name].references
        ),
        *(
            Deployment(flow, f"{job}-{name}", every_polls, {"domain": name})
            for job, flow, every_polls in (
                ("matches", update_matches, 10),
                ("calibration", update_calibrations, 60),
            )
            for name in calibrated
        ),
        *([Deployment(choose_calibration, "choose-calibration", None)] if calibrated else []),
        *(Deployment(flow, f"{source}-period", None) for source, (flow, _) in validations.items()),
        Deployment(update_gfs, "gfs", 10),
        Deployment(watch_products, "watch", 5),
        Deployment(apply_retention, "retention", 30),
        Deployment(backfill, "backfill", None),
        *([Deployment(calibrate_limb, "calibrate-limb", None)] if len(satellites) > 1 else []),
    ]


def entrypoint_of(flow: Flow) -> str:
    return f"{flow.fn.__module__}.{flow.fn.__name__}"


def deploy(client: SyncPrefectClient, configuration: Configuration) -> None:
    """Create or update each deployment, keeping what an operator set, and delete those of domains that are gone."""
    with catalogue().begin() as connection:
        # Several workers may start at once.
        take_turn(connection, "hydroest deployments")
        _deploy(client, configuration)


def _deploy(client: SyncPrefectClient, configuration: Configuration) -> None:
    _ensure_work_pool(client)
    declare_algorithms()
    problem = login_problem(configuration.sources)
    record_switch(catalogue(), "dpr", problem)
    switch_off_unused(configuration, download_cache(configuration))
    for name, domain in configuration.domains.items():
        for algorithm in intervals_of(domain):
            if calibration_status(catalogue(), name, algorithm, datetime.now(UTC)) is None:
                note_calibrating(
                    catalogue(), name, algorithm, "the first matches are fetched within ten minutes"
                )
    ours = our_flows(client)
    flow_names = {flow.id: flow.name for flow in client.read_flows(flow_filter=ours)}
    existing = {
        (flow_names[each.flow_id], each.name): each for each in client.read_deployments(flow_filter=ours)
    }
    poll = timedelta(seconds=configuration.schedule.poll_seconds)
    for position, wanted in enumerate(deployments_for(configuration)):
        schedule = None
        if wanted.every_polls is not None:
            # Staggered, so that their processes do not all start at once.
            anchor = _ANCHOR + poll * (position * 0.382 % 1)
            schedule = IntervalSchedule(
                interval=poll * wanted.every_polls, anchor_date=anchor, timezone="UTC"
            )
        if earlier := existing.pop((wanted.flow.name, wanted.name), None):
            _update(client, wanted, earlier)
            if schedule:
                _update_schedule(client, schedule, earlier)
        else:
            _create(wanted, schedule)
    entrypoints = {each.name: entrypoint_of(each) for each in DEPLOYED_FLOWS}
    for (flow_name, name), other in existing.items():
        job = flow_name.removeprefix(FLOW_PREFIX)
        # One of any other name is an operator's copy.
        if name in (job, f"{job}-period", f"{job}-{other.parameters.get('domain')}"):
            logger.warning(
                "Deleting the deployment %s and its schedules: the settings no longer call for it", name
            )
            client.delete_deployment(other.id)
        elif (entrypoint := entrypoints.get(flow_name)) and other.entrypoint != entrypoint:
            client.update_deployment(other.id, DeploymentUpdate(entrypoint=entrypoint))  # its flow has moved


def _ensure_work_pool(client: SyncPrefectClient) -> None:
    try:
        client.create_work_pool(
            WorkPoolCreate(name=WORK_POOL, type="process", base_job_template=JOB_TEMPLATE)
        )
    except ObjectAlreadyExists:
        if client.read_work_pool(WORK_POOL).base_job_template != JOB_TEMPLATE:
            logger.warning("Replacing the job template of the work pool %s: the worker ignores it", WORK_POOL)
            client.update_work_pool(WORK_POOL, WorkPoolUpdate(base_job_template=JOB_TEMPLATE))


def _collision(wanted: Deployment) -> ConcurrencyLimitStrategy:
    """A scheduled run that finds another at work has nothing to add. A backfill waits its turn."""
    return ConcurrencyLimitStrategy.CANCEL_NEW if wanted.every_polls else ConcurrencyLimitStrategy.ENQUEUE


def _create(wanted: Deployment, schedule: IntervalSchedule | None) -> None:
    RunnerDeployment.from_flow(
        wanted.flow,
        name=wanted.name,
        schedules=[DeploymentScheduleCreate(schedule=schedule, slug=_slug(schedule))] if schedule else None,
        concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=_collision(wanted)),
        parameters=dict(wanted.parameters),
        version=CODE_VERSION,
        entrypoint_type=EntrypointType.MODULE_PATH,
        work_pool_name=WORK_POOL,
    ).apply()


def _update(client: SyncPrefectClient, wanted: Deployment, earlier: DeploymentResponse) -> None:
    """Sends only what the service depends on, so schedules, pauses, tags and the like stay as they are."""
    schema = parameter_schema(wanted.flow.fn)
    parameters = {name: value for name, value in earlier.parameters.items() if name in schema.properties}
    parameters |= wanted.parameters
    limit, options = earlier.global_concurrency_limit, earlier.concurrency_options
    differs = {
        "parameters": parameters != earlier.parameters,
        "concurrency limit": limit is None or limit.limit != 1,
        "collision strategy": options is None or options.collision_strategy != _collision(wanted),
        "work pool": earlier.work_pool_name != WORK_POOL,
        "job variables": earlier.job_variables,
        "entrypoint": earlier.entrypoint != entrypoint_of(wanted.flow),
        "source of code": earlier.pull_steps or earlier.storage_document_id,
    }
    if changed := [name for name, is_changed in differs.items() if is_changed]:
        logger.warning("Resetting what was changed in the deployment %s: %s", wanted.name, ", ".join(changed))
    update = DeploymentUpdate(
        version=CODE_VERSION,
        description=earlier.description if earlier.version == CODE_VERSION else wanted.flow.description,
        parameters=parameters,
        parameter_openapi_schema=schema.model_dump(exclude_unset=True),
        concurrency_limit=1,
        concurrency_options=ConcurrencyOptions(collision_strategy=_collision(wanted)),
        work_pool_name=WORK_POOL,
        work_queue_name=None if differs["work pool"] else earlier.work_queue_name,
        job_variables={},
        entrypoint=entrypoint_of(wanted.flow),
        pull_steps=[],
        storage_document_id=None,
    )
    client.update_deployment(earlier.id, update)


def _update_schedule(
    client: SyncPrefectClient, wanted: IntervalSchedule, deployment: DeploymentResponse
) -> None:
    """Ours follows `poll_seconds`, unless an operator has given it another timing. No other is touched."""
    ours = _our_schedule(deployment.schedules)
    if ours is None:
        logger.warning("Adding the schedule of %s again: to do without it, pause it", deployment.name)
        client.create_deployment_schedules(
            deployment.id, [DeploymentScheduleCreate(schedule=wanted, slug=_slug(wanted))]
        )
    elif isinstance(ours.schedule, IntervalSchedule) and ours.slug != _slug(wanted):
        is_as_we_left_it = ours.slug in (None, _slug(ours.schedule))
        if is_as_we_left_it:
            client.update_deployment_schedule(deployment.id, ours.id, schedule=wanted, slug=_slug(wanted))


def _slug(schedule: IntervalSchedule) -> str:
    """It records the interval that we set, so that an operator's change of it shows."""
    return f"hydroest-every-{schedule.interval.total_seconds():.0f}s"


def _our_schedule(schedules: list[DeploymentSchedule]) -> DeploymentSchedule | None:
    """By its slug, or else by its anchor: release 0.1.0 gave it no slug, and an operator may rename it."""
    named = [each for each in schedules if _OUR_SLUG.fullmatch(each.slug or "")]
    anchored = [
        each
        for each in schedules
        if isinstance(each.schedule, IntervalSchedule)
        and _ANCHOR <= (each.schedule.anchor_date or _ANCHOR - _LONGEST_POLL) < _ANCHOR + _LONGEST_POLL
    ]
    return next(iter(named + anchored), None)

"""What an operator sets and sees: `hydroest.toml`, variables, deployments and events."""

import re
from importlib import import_module

from pydantic_settings import BaseSettings

from flows.housekeeping import watch
from flows.runtime import deployments
from flows.sources.settings import Configuration
from tests.release.installations import CHECKOUT, PACKAGES
from tests.release.interface.listing import REQUIRED, default, entry
from tests.release.interface.shapes import taken


def settings():
    schema = Configuration.model_json_schema()
    yield from taken("hydroest.toml", schema, schema["$defs"])
    for name, domain in Configuration.model_construct().domains.items():
        for key, value in domain.model_dump(mode="json").items():
            yield entry(f"default domain {name} > {key}", default(value))
    for file in (file for package in PACKAGES for file in (CHECKOUT / package).rglob("*.py")):
        source = file.read_text()
        yield from re.findall(r'environ(?:\.get\(|\[)"(HYDROEST_\w+|PREFECT_(?:API|UI)_URL)"', source)
        if 'env_prefix="HYDROEST_"' in source:
            yield from _variables(import_module(".".join(file.relative_to(CHECKOUT).with_suffix("").parts)))


def _variables(module):
    for model in vars(module).values():
        if (
            isinstance(model, type)
            and issubclass(model, BaseSettings)
            and not issubclass(Configuration, model)
        ):
            for name, field in model.model_fields.items():
                has_default = field.default is not None and field.default_factory is None
                trait = REQUIRED if field.is_required() else has_default and default(field.default)
                yield entry(f"HYDROEST_{name.upper()}", trait)


def flows(monkeypatch):
    monkeypatch.setattr(deployments, "login_problem", lambda sources: None)
    domains = {"east": {"algorithms": ["he", "scampr"]}, "west": {"satellite": "west"}}
    for each in deployments.deployments_for(Configuration(domains=domains)):
        schema = each.flow.parameters.model_dump()
        name = f"deployment {each.flow.name}/{re.sub('-(east|west)$', '-DOMAIN', each.name)}"
        yield from taken(name, schema, schema.get("definitions", {}))
    yield from (f"event {name}" for name in (watch.LATE, watch.RECOVERED))

"""From the site file's `[[sink]]` tables to sinks."""

import os
from collections import Counter
from collections.abc import Iterable

from pdc_plugin.errors import InputError
from pdc_plugin.sinks.delivery import Sink
from pdc_plugin.sinks.jsonlines import JsonLines
from pdc_plugin.sinks.mqtt import Mqtt
from pdc_plugin.sinks.syslog import Syslog
from pdc_plugin.sinks.webhook import Webhook
from pdc_plugin.site.schema import DeliveringSection, PrometheusSection, SinkSection


def build_sinks(sections: Iterable[SinkSection]) -> list[Sink]:
    """Read the secrets and check every setting, but open nothing. Unnamed sinks are `webhook`, `webhook-2`, ..."""
    sinks: dict[str, Sink] = {}
    unnamed = Counter[str]()
    problems = []
    for number, section in enumerate(sections, 1):
        if isinstance(section, PrometheusSection):
            continue
        unnamed[section.type] += section.name is None
        name = section.name or section.type + (f"-{unnamed[section.type]}" if unnamed[section.type] > 1 else "")
        try:
            if name in sinks:
                raise InputError("another sink has this name: give each its own")
            sinks[name] = _build(section, name)
        except InputError as error:
            problems.append(f"[[sink]] {number} ({name}): {error}")
    if problems:
        raise InputError("\n".join(problems))
    return list(sinks.values())


def _build(section: DeliveringSection, name: str) -> Sink:
    if section.type == "jsonl":
        return JsonLines(section.path, types=section.types, name=name)
    if section.type == "syslog":
        return Syslog(
            section.url,
            facility=section.facility,
            ca_file=section.ca_file,
            cert_file=section.cert_file,
            key_file=section.key_file,
            types=section.types,
            name=name,
        )
    url = _secret("url_env", section.url_env) or section.url or ""
    if section.type == "webhook":
        token = _secret("token_env", section.token_env)
        return Webhook(
            url, token=token, timeout_s=section.timeout_s, ca_file=section.ca_file, types=section.types, name=name
        )
    return Mqtt(
        url,
        topic=section.topic,
        client_id=section.client_id,
        username=section.username,
        password=_secret("password_env", section.password_env),
        timeout_s=section.timeout_s,
        ca_file=section.ca_file,
        types=section.types,
        name=name,
    )


def _secret(key: str, variable: str | None) -> str | None:
    if variable is None:
        return None
    if value := os.environ.get(variable, "").strip("\r\n"):
        return value
    # People paste the secret itself here by mistake, so only what looks like a variable's name is repeated.
    named = f" {variable}" if variable.isupper() and "_" in variable else ""
    raise InputError(f"the environment variable{named} that {key} names is not set: set it for the monitor's process")

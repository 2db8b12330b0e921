"""From the site file's `[[sink]]` tables to sinks."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from pdc_plugin.errors import InputError
from pdc_plugin.sinks.delivery import Sink
from pdc_plugin.sinks.email import Email
from pdc_plugin.sinks.jsonlines import JsonLines
from pdc_plugin.sinks.mqtt import Mqtt
from pdc_plugin.sinks.syslog import Syslog
from pdc_plugin.sinks.webhook import Webhook
from pdc_plugin.site.schema import DeliveringSection, PrometheusSection, SinkSection
from pdc_plugin.system.secrets import secret


def sink_names(sections: Iterable[SinkSection]) -> dict[int, str]:
    """Of those that deliver, by their place in the site file. Unnamed sinks are `webhook`, `webhook-2`, ..."""
    names, unnamed = {}, Counter[str]()
    for at, section in enumerate(sections):
        if not isinstance(section, PrometheusSection):
            unnamed[section.type] += section.name is None
            count = unnamed[section.type]
            names[at] = section.name or section.type + (f"-{count}" if count > 1 else "")
    return names


def build_sinks(sections: Sequence[SinkSection], report: Callable[[str], str] | None = None) -> list[Sink]:
    """Read the secrets and check every setting, but open nothing. `report` gives an event's page, by its id."""
    sinks: dict[str, Sink] = {}
    problems = []
    for at, name in sink_names(sections).items():
        section = sections[at]
        assert not isinstance(section, PrometheusSection)
        try:
            if name in sinks:
                raise InputError("another sink has this name: give each its own")
            sinks[name] = _build(section, name, report).only(
                areas=section.areas, min_kv=section.min_kv, min_probability=section.min_probability
            )
        except InputError as error:
            problems.append(f"[[sink]] {at + 1} ({name}): {error}")
    if problems:
        raise InputError("\n".join(problems))
    return list(sinks.values())


def _build(section: DeliveringSection, name: str, report: Callable[[str], str] | None) -> Sink:
    if section.type == "email":
        return Email(
            section.url,
            sender=section.sender,
            to=section.to,
            username=section.username,
            password=secret("password_env", section.password_env),
            tls=section.tls,
            ca_file=section.ca_file,
            timeout_s=section.timeout_s,
            report=report,
            types=section.types,
            name=name,
        )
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
    url = secret("url_env", section.url_env) or section.url or ""
    if section.type == "webhook":
        token = secret("token_env", section.token_env)
        return Webhook(
            url, token=token, timeout_s=section.timeout_s, ca_file=section.ca_file, types=section.types, name=name
        )
    return Mqtt(
        url,
        topic=section.topic,
        client_id=section.client_id,
        username=section.username,
        password=secret("password_env", section.password_env),
        timeout_s=section.timeout_s,
        ca_file=section.ca_file,
        types=section.types,
        name=name,
    )

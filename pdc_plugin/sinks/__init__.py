"""Callables that take events to where operators look. Pass one to `Monitor.on_event` or `on_alarm`."""

from pdc_plugin.sinks.delivery import Sink
from pdc_plugin.sinks.email import Email
from pdc_plugin.sinks.jsonlines import JsonLines
from pdc_plugin.sinks.mqtt import Mqtt
from pdc_plugin.sinks.prometheus import Prometheus
from pdc_plugin.sinks.syslog import Syslog
from pdc_plugin.sinks.webhook import Webhook

__all__ = ["Email", "JsonLines", "Mqtt", "Prometheus", "Sink", "Syslog", "Webhook"]

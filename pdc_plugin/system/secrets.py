"""Passwords and tokens, which the site file names and the environment holds."""

import os

from pdc_plugin.errors import InputError


def secret(key: str, variable: str | None) -> str | None:
    if variable is None:
        return None
    if value := os.environ.get(variable, "").strip("\r\n"):
        return value
    # People paste the secret itself here by mistake, so only what looks like a variable's name is repeated.
    named = f" {variable}" if variable.isupper() and "_" in variable else ""
    raise InputError(f"the environment variable{named} that {key} names is not set: set it for the monitor's process")

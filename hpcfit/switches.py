"""Environment variables that turn something on."""

import os
from collections.abc import Mapping


def is_switched_on(variable: str, environment: Mapping[str, str] = os.environ) -> bool:
    """Tell whether the variable is set, and is neither empty nor 0."""
    return environment.get(variable, "0") not in ("", "0")

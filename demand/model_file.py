"""The envelope of a saved model: versioned JSON around whatever one kind of model stores.

Each kind of model writes itself through this module. `demand.storage`, above them all, reads any kind back.
"""

import json
from collections.abc import Mapping
from typing import Any

FORMAT = "modeshift-model"
FORMAT_VERSION = 2
# Format 2 only adds fields to format 1. Each has a default that means what format 1 meant, which is the migration.
READABLE_VERSIONS = (1, 2)


def model_json(content: Mapping[str, object]) -> str:
    """The text of a saved model, given its `kind` and the fields of that kind."""
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, **content}
    return json.dumps(whole, indent=1, allow_nan=False, ensure_ascii=False, default=_as_builtin) + "\n"


def _as_builtin(value: Any) -> object:
    """A numpy number as a Python one, and any other sequence as a list."""
    return value.item() if hasattr(value, "item") else list(value)

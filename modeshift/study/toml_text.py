"""Users' text in a study file that we write."""

import json


def as_toml(value: str | list[str]) -> str:
    """JSON's text and lists are TOML's too, but for the character DEL, which TOML forbids."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")

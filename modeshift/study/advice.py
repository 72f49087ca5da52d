"""Telling a user where a misplaced key belongs.

A schema knows only its own keys, so all that it can offer for an unknown one is a near match. This module stands above
every section, and improves on that advice as the error passes on its way to the user.
"""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager

from modeshift.formats import units
from modeshift.study.keys import UnknownKeyError
from survey_data.errors import listing

_MISSPELLING_SIMILARITY = 0.8  # a key this like one of its own section is taken for a slip, not for a misplaced key
_KIND_SEPARATOR = " of kind "  # as in the title "[service] of kind intercity"


@contextmanager
def advising_on_keys() -> Iterator[None]:
    """Add to an unknown key's error the section, or the kind of service, that has the key. Also a decorator."""
    try:
        yield
    except UnknownKeyError as error:
        raise error.with_advice(_advice(error)) from None


def _advice(error: UnknownKeyError) -> str:
    from modeshift.study.sections import SECTIONS  # imports every kind of service, which a sound study must not pay for

    name, known = error.name, error.known_keys
    homes = [title for title, schema in SECTIONS.items() if units.sibling_among(name, schema.model_fields)]
    kinds = [title.partition(_KIND_SEPARATOR)[2] for title in homes if _KIND_SEPARATOR in title]
    if kinds and issubclass(error.schema, SECTIONS["[service]"]):
        similar = difflib.get_close_matches(name, known, n=3)
        remedy = f"This kind has {listing(similar)}." if similar else "Remove it."
        return f"It is for the kind {listing(kinds)}. {remedy}"
    if not homes or difflib.get_close_matches(name, known, cutoff=_MISSPELLING_SIMILARITY):
        return error.near_match
    home = homes[0].partition(_KIND_SEPARATOR)[0]
    if home.startswith("["):
        return f"It belongs in {home}."
    return "It belongs above the first section."

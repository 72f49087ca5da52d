r"""Windows paths in double quotes, where TOML and Python read the ``\t`` of ``"data\trips.csv"`` as a tab."""

import re

# Comments and the other kinds of string are matched too, so that quotes inside them start nothing.
_TOKEN = re.compile(
    r'"""(?:\\.|[^\\])*?"""'
    r"|'''.*?'''|'[^'\n]*'|#[^\n]*"
    r'|(?:(?<![\w-])(?P<key>[\w-]+)[ \t]*=[ \t]*(?!"""))?"(?P<text>(?:\\[^\n]|[^"\\\n])*)"',
    re.DOTALL,
)
_PATH = re.compile(
    r"(?:[a-z]:|\.\.?|~)\\.*|.*\.(?:csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|pq|dta|z?sav|tntp|json|toml|gz|zip)",
    re.IGNORECASE,
)
_PATH_KEYS = ("file", "model")  # whose values are paths, even with no ending
_PROSE_KEYS = ("title", "description")
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_AS_SLASHES = str.maketrans(
    {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\a": "/a", "\v": "/v"}
)


def with_literal_paths(toml: str) -> str:
    """TOML text in which each path that was written with single backslashes has them doubled."""
    return _TOKEN.sub(_escaped, toml) if "\\" in toml else toml


def _escaped(token: re.Match[str]) -> str:
    text, key = token["text"], token["key"]
    if text is None or key in _PROSE_KEYS or '"' in text:
        return token[0]
    has_single_backslash = "\\" in _MEANT_ESCAPE.sub("", text)
    if has_single_backslash and (key in _PATH_KEYS or _PATH.fullmatch(text)):
        return token[0].replace("\\", "\\\\")
    return token[0]


def with_slashes(path: str) -> str:
    """A path with a slash for each backslash, including those that an escape turned into control characters."""
    return path.translate(_AS_SLASHES)

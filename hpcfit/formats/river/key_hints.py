"""Tells a user who guesses at a key how a river model really asks for that feature."""

import difflib
import re
from collections.abc import Collection

_HINT_BY_PATTERN = {
    r"slope": "a table [reservoir.NAME.slope], in place of elevation_volume",
    r"reserve(?!oir)": "no key: a goal that names the slot up_reserve or down_reserve brings reserves in",
    r"regulation": "regulation = true in a table [generating_unit.NAME]",
    r"commit|unit_power|avoidance|^mip$": "a table [generating_unit.NAME] for each unit",
    r"integer": "the table integer at the top of the file, above the first [heading]",
}
_MISSPELLING = 0.8  # a word this like a known key is taken for it


def feature_hint(word: str, known_keys: Collection[str]) -> str | None:
    """Return what to write in place of an unknown key, if it tells of a feature and is no misspelling."""
    if difflib.get_close_matches(word, known_keys, cutoff=_MISSPELLING):
        return None
    for pattern, hint in _HINT_BY_PATTERN.items():
        if re.search(pattern, word.casefold()):
            return hint
    return None

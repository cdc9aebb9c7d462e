"""Text cells that no spreadsheet runs as a formula."""

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def quote(text: str) -> str:
    """A quoted cell. An apostrophe keeps a spreadsheet from running it as a formula; reading takes it off."""
    guard = "'" if text.lstrip("'").startswith(FORMULA_STARTS) else ""
    return '"' + guard + text.replace('"', '""') + '"'


def unguard(text: str) -> str:
    """Undo the apostrophe of `quote`."""
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS) else text

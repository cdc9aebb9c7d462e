"""Why a sound table may yield no drift."""

from __future__ import annotations

from ...errors import InputError


class NoDriftFound(InputError):
    """The table is sound, but drift cannot be measured from it."""


class SteppedFocus(NoDriftFound):
    """The focus was moved in steps that were not given."""

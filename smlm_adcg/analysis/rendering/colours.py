"""From counts to colours: contrast, gamma, colour maps and the channels' own colours."""

from __future__ import annotations

import difflib

import numpy as np
from matplotlib import colormaps
from PIL import ImageColor

from ...errors import InputError
from ..points import thinned
from ..settings import Look

SATURATED = 0.005  # share of the lit pixels that are shown at full brightness
# Colours at equal steps, blended in between. Those for z are all bright, since brightness shows the density.
DENSITY_COLOURS = np.array([(0, 0, 0), (150, 25, 10), (245, 110, 10), (255, 210, 60), (255, 255, 255)])
DEPTH_COLOURS = np.array([(110, 80, 255), (0, 190, 255), (40, 240, 110), (255, 230, 30), (255, 60, 50)])
# The first two are told apart with any colour vision, and add up to white.
CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def check_look(look: Look, n_channels: int) -> None:
    """What `Look` cannot check alone: names that a library knows, and numbers that depend on the tables."""
    if look.colour_map and n_channels > 1:
        raise InputError("A colour map serves one table. For several, give --colours, as in green,magenta.")
    if len(look.limits()) not in (1, n_channels):
        raise InputError(f"{len(look.limits())} contrasts are given for {n_channels} tables. Give one, or one each.")
    if look.colours and len(look.colours) != n_channels:
        raise InputError(f"{len(look.colours)} colours are given for {n_channels} tables. Give one for each.")
    if not look.colours and n_channels > len(CHANNEL_COLOURS):
        raise InputError(f"There are default colours for {len(CHANNEL_COLOURS)} tables. Give --colours for more.")
    palettes(look, n_channels)


def channel_colours(look: Look, n_channels: int) -> tuple[str, ...]:
    return look.colours or CHANNEL_COLOURS[:n_channels]


def palettes(look: Look, n_channels: int, default: np.ndarray = DENSITY_COLOURS) -> list[np.ndarray]:
    """For each channel, the colours of its 256 levels."""
    if look.colours or n_channels > 1:
        return [_blend(np.array([(0, 0, 0), _rgb(name)])) for name in channel_colours(look, n_channels)]
    if not look.colour_map:
        return [_blend(default)]
    known = {name.casefold(): name for name in colormaps}
    name = look.colour_map if look.colour_map in colormaps else known.get(look.colour_map.casefold())
    if name is None:
        near = difflib.get_close_matches(look.colour_map, list(colormaps), n=1)
        hint = f"Did you mean {near[0]!r}?" if near else "Use one of matplotlib's, such as gray, inferno or turbo."
        raise InputError(f"There is no colour map {look.colour_map!r}. {hint}")
    return [colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3]]


def limits_of(counts: np.ndarray, look: Look, channel: int) -> tuple[float, float]:
    """The counts that are shown as black, and at full brightness."""
    low, high = look.limits()[channel % len(look.limits())]
    if high is None:
        lit = counts[counts > max(low, 1e-3)]
        high = float(np.quantile(thinned(lit), 1 - SATURATED)) if lit.size else low + 1.0
    return low, high


def look_up(palette: np.ndarray, level: np.ndarray) -> np.ndarray:
    return palette[(np.clip(level, 0, 1) * 255 + 0.5).astype(np.uint8)]


def _rgb(name: str) -> tuple[int, ...]:
    try:  # the web's green is half as bright as a microscopist's
        return ImageColor.getrgb("lime" if name.strip().casefold() == "green" else name.strip())[:3]
    except ValueError:
        raise InputError(f"{name!r} is not a colour. Give a name such as magenta, or a code such as #ff8000.") from None


def _blend(colours: np.ndarray) -> np.ndarray:
    stops, levels = np.linspace(0, 1, len(colours)), np.linspace(0, 1, 256)
    return np.column_stack([np.interp(levels, stops, channel) for channel in colours.T]).round().astype(np.uint8)

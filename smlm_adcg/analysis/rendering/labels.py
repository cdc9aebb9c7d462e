"""What is written on a picture: the scale bar, the key to z, and the names of the channels."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import get_data_path
from PIL import Image, ImageDraw, ImageFont

from .colours import look_up
from .grid import round_up

_NAMES_FONT = Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")  # Pillow's own lacks Greek and accents


class Labels:
    """Writes on `image`, in whichever of white and black stands out from the colour of no counts, `ground`."""

    def __init__(self, image: Image.Image, ground: tuple[int, ...], corner: str) -> None:
        self.image, self.pen = image, ImageDraw.Draw(image)
        self.size = size = max(12, min(max(image.size) // 45, min(image.size) // 8))
        self.ink, rim = ("black", "white") if sum(ground) > 3 * 128 else ("white", "black")
        font = ImageFont.load_default(size)
        self.style: dict[str, Any] = {"font": font, "fill": self.ink, "stroke_width": size // 12, "stroke_fill": rim}
        self.at_top = corner.startswith("top")
        self.at_left = corner.endswith("left")
        self.bottom = 2 * size + size // 2 if self.at_top else image.height - size
        self.top = self.bottom - size // 3

    def note(self, text: str) -> None:
        self.pen.text((self.size, self.size), text, **self.style)

    def scale_bar(self, pixel: float, unit: str, length: float | None) -> None:
        length = length or round_up(self.image.width * pixel / 10)
        width_px = round(length / pixel)
        inset = min(self.size, (self.image.width - width_px) // 2)  # a long bar is never cut short
        left = inset if self.at_left else self.image.width - inset - width_px
        self.pen.rectangle((left, self.top, left + width_px - 1, self.bottom), fill=self.ink)
        # The font that comes with Pillow has no µ, so long bars are given in nm too.
        self._above(*((left, "ld") if self.at_left else (left + width_px, "rd")), f"{length:.10g} {unit}")

    def depth_key(self, palette: np.ndarray, z_range_nm: tuple[float, float]) -> None:
        """In the corner across from the scale bar."""
        width_px = 12 * self.size
        left = self.image.width - self.size - width_px if self.at_left else self.size
        key = look_up(palette, np.tile(np.linspace(0, 1, width_px), (self.bottom - self.top + 1, 1)))
        self.image.paste(Image.fromarray(key), (left, self.top))
        self._above(left, "ld", f"{z_range_nm[0]:g}")
        self._above(left + width_px // 2, "md", "z (nm)")
        self._above(left + width_px, "rd", f"{z_range_nm[1]:g}")

    def legend(self, names: Sequence[str], colours: Sequence[tuple[int, ...]]) -> None:
        """At the left, across from the scale bar's edge. A name that is too long loses its beginning."""
        size, pitch = self.size, self.size * 4 // 3
        font = ImageFont.truetype(_NAMES_FONT, size) if _NAMES_FONT.is_file() else self.style["font"]
        style: dict[str, Any] = self.style | {"font": font}
        top = self.image.height - size - pitch * len(names) if self.at_top else size
        for line, (name, colour) in enumerate(zip(names, colours, strict=True)):
            text = "".join(letter if letter.isprintable() else " " for letter in name[-200:])
            while len(text) > 2 and font.getlength(text) > self.image.width - 4 * size:
                text = "…" + text[2:]
            y = top + line * pitch
            self.pen.rectangle((size, y, 2 * size, y + size), fill=colour, outline=self.style["stroke_fill"])
            self.pen.text((size + pitch, y + size // 2), text, anchor="lm", **style)

    def _above(self, x: int, anchor: str, text: str) -> None:
        self.pen.text((x, self.top - self.size // 4), text, anchor=anchor, **self.style)

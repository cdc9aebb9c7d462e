"""The report's HTML. Every text passes through `escape` here, and the page loads and runs nothing."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from ... import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c1f23; background: #fff; margin: 0 auto; padding: 1.5rem;
       max-width: 72rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: 0 0 1rem } h2 { font-size: 1.2rem; margin: 2rem 0 .6rem }
h3 { font-size: 1rem; margin: 0 0 .3rem } h3.channel { font-size: 1.1rem; margin: 1.2rem 0 .5rem }
.tiles, .panels, .tables { display: grid; gap: 1rem; margin: 0 }
.tiles { grid-template-columns: repeat(auto-fit, minmax(8.75rem, 1fr)) }
.panels { grid-template-columns: repeat(auto-fill, minmax(min(19rem, 100%), 1fr)) }
.tables { grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 0 2.5rem }
.tiles div, .panels figure { border: 1px solid #d8dce1; border-radius: 6px; padding: .7rem .9rem }
dd, figure { margin: 0; break-inside: avoid } .value { font-size: 1.5rem; font-weight: 600 }
.missing { font-size: 1rem; line-height: 2.175rem }
figcaption, .note, .missing, footer { color: #565d66 } figcaption, .note, footer { font-size: .875rem }
.warnings { background: #fff6e0; border-left: 4px solid #c77700; margin: 0; padding: .6rem 1rem .6rem 2rem }
.diagnosis { background: #fdecea; border-left: 4px solid #b3261e; margin: 0 0 1rem; padding: .6rem 1rem }
.diagnosis h2 { margin: 0 } .diagnosis ul { margin: .3rem 0 0; padding-left: 1rem }
.listing { overflow-x: auto } .listing th, .listing td { text-align: right; color: inherit; white-space: nowrap }
li + li { margin-top: .4rem }
img { display: block; width: 100% } #picture img { max-height: min(85vh, 50rem); object-fit: contain; background: #000 }
table { border-collapse: collapse; width: 100%; font-size: .9rem }
th, td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0; border-top: 1px solid #e4e7eb }
th { font-weight: 500; overflow-wrap: break-word; max-width: 22rem }
td + td { color: #565d66; overflow-wrap: normal } footer { margin-top: 2rem }
"""


class Tile(NamedTuple):
    label: str
    value: str | None
    note: str


class Panel(NamedTuple):
    title: str
    caption: str
    png: bytes | None = None


class Listing(NamedTuple):
    note: str
    headings: list[str]
    rows: list[list[str]]


class Channel(NamedTuple):
    """What the page says of one colour, or of the whole table if it has only one."""

    name: str
    tiles: list[Tile]
    under_tiles: str
    panels: list[Panel]
    beads: Listing
    steps: list[str]
    tables: dict[str, list[tuple[str, ...]]]


@dataclass(frozen=True)
class Page:
    title: str
    diagnosis: list[str]
    warnings: list[str]
    picture: Panel
    channels: list[Channel]

    def html(self) -> str:
        none = "<p>No others.</p>" if self.diagnosis else "<p>None.</p>"
        warnings = f'<ul class="warnings">{_items(self.warnings)}</ul>' if self.warnings else none
        diagnosis = (
            f'<section class="diagnosis"><h2>Warnings from the fit</h2><ul>{_items(self.diagnosis)}</ul></section>'
        )
        panels, steps = self._of_each(_panels), self._of_each(_steps)
        return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(self.title)}: quality report</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(self.title)}</h1>
{diagnosis if self.diagnosis else ""}
{self._of_each(_tiles)}
{_section("Warnings", warnings)}
{_section("Picture", _figure(self.picture))}
{_section("Measurements", panels) if panels else ""}
{_section("Beads", self._of_each(lambda channel: _listing(channel.beads)))}
{_section("Steps", steps) if steps else ""}
{self._of_each(_tables)}
<footer>Made by smlm-adcg {__version__}.</footer>
</body>
</html>
"""

    def _of_each(self, part: Callable[[Channel], str]) -> str:
        """Under each channel's name, or once if it is the same for all."""
        parts = [part(channel) for channel in self.channels]
        if len(set(parts)) == 1:
            return parts[0]
        named = zip(self.channels, parts, strict=True)
        return "\n".join(f'<h3 class="channel">{escape(each.name)}</h3>{html}' for each, html in named if html)


def _tiles(channel: Channel) -> str:
    line = f'<p class="note">{escape(channel.under_tiles)}</p>' if channel.under_tiles else ""
    return f'<dl class="tiles">{"".join(map(_tile, channel.tiles))}</dl>{line}'


def _panels(channel: Channel) -> str:
    figures = "\n".join(_figure(panel, f"<h3>{escape(panel.title)}</h3>") for panel in channel.panels)
    return f'<div class="panels">{figures}</div>' if figures else ""


def _steps(channel: Channel) -> str:
    return f"<ol>{_items(channel.steps)}</ol>" if channel.steps else ""


def _tables(channel: Channel) -> str:
    contents = {title: _table(rows) for title, rows in channel.tables.items()}
    contents = contents or {"Settings": "<p>No run record was found for this table.</p>"}
    sections = (f"<section><h2>{escape(title)}</h2>\n{content}</section>" for title, content in contents.items())
    return f'<div class="tables">{"".join(sections)}</div>'


def _section(title: str, content: str) -> str:
    return f'<section id="{escape(title.split()[0].lower())}"><h2>{escape(title)}</h2>\n{content}</section>'


def _items(lines: Iterable[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>\n" for line in lines)


def _tile(tile: Tile) -> str:
    value = f'<dd class="value">{escape(tile.value)}</dd>' if tile.value else '<dd class="missing">not measurable</dd>'
    return f'<div><dt>{escape(tile.label)}</dt>{value}<dd class="note">{escape(tile.note)}</dd></div>\n'


def _figure(panel: Panel, heading: str = "") -> str:
    source = b64encode(panel.png or b"").decode()
    image = f'<img alt="{escape(panel.title)}" src="data:image/png;base64,{source}">' if source else ""
    return f"<figure>{heading}{image}<figcaption>{escape(panel.caption)}</figcaption></figure>"


def _listing(listing: Listing) -> str:
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in listing.headings)
    rows = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>\n" for row in listing.rows)
    table = f'<div class="listing"><table><tr>{head}</tr>{rows}</table></div>' if rows else ""
    return f"<p>{escape(listing.note)}</p>{table}"


def _table(rows: list[tuple[str, ...]]) -> str:
    lines = (
        f'<tr><th scope="row">{escape(name)}</th>{"".join(f"<td>{escape(cell)}</td>" for cell in cells)}</tr>\n'
        for name, *cells in rows
    )
    return f"<table>{''.join(lines)}</table>"

"""Find the beads in a table: emitters that shine without a break for far longer than any blink, and move smoothly.

Rows are joined into pieces of a few dozen frames, within which drift is small. Pieces are then chained into tracks.
A table with a row per blink has its beads in such pieces already.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .points import median, middle_frames, numbers, uncertainty_nm, unit_of
from .tracking import Radii, Sightings, default_radius_nm, find_emitters, means_by, sightings_of

LEAST_MOVIE_FRAMES = 10
LEAST_BLINKS = 10  # to tell how long they last
PIECE_FRAMES, LEAST_PIECE_FRAMES = 32, 8
GAP_IN_PIECE, GAP_IN_TRACK = 4, 2 * PIECE_FRAMES
LEAST_PIECE_RADIUS_NM, TRACK_RADIUS_NM, JUMP_NM = 60.0, 300.0, 2000.0
LEAST_LIT_SHARE = 0.8  # of the frames from a track's first to its last
LEAST_FRAMES, LEAST_MOVIE_SHARE = 100, 0.2  # for which a bead shines
ROUGHNESS_NM = 15.0  # of a track, beyond its rows' uncertainty. A chain of different molecules hops about.
BRIGHTNESS_RATIO = 20.0  # between two pieces of a track, at most
SAME_NM = 100.0  # two tracks this close at one time are one bead's
COVER_NM = 200.0  # nearer to a bead than this, a row is a part of it, or biased by it


@dataclass(frozen=True, eq=False)
class Bead:
    """Its `rows` of the table in the order of time, their middle `frames`, and their `position`: (n, 3), in nm."""

    rows: np.ndarray
    frames: np.ndarray
    durations: np.ndarray
    position: np.ndarray

    @property
    def first(self) -> int:
        return round((self.frames - (self.durations - 1) / 2).min())

    @property
    def last(self) -> int:
        return round((self.frames + (self.durations - 1) / 2).max())

    @property
    def n_frames(self) -> int:
        return int(self.durations.sum())

    def at(self, frames: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(frames, self.frames, axis) for axis in self.position.T])

    def scatter_nm(self) -> np.ndarray:
        """Of one row along x, y and z, with steady drift left out. NaN if the rows are too few."""
        return _scatter(self.frames, self.position)


@dataclass(frozen=True, eq=False)
class Beads:
    """`covered` marks the table's rows that lie on a bead or right beside one."""

    found: tuple[Bead, ...]
    covered: np.ndarray

    def listing(self, table: pd.DataFrame) -> pd.DataFrame:
        unit, photons = unit_of(table), "intensity [photon]"
        place = np.array([np.average(bead.position, 0, bead.durations) for bead in self.found]).reshape(-1, 3)
        columns = {
            f"x [{unit.name}]": place[:, 0] / unit.nm,
            f"y [{unit.name}]": place[:, 1] / unit.nm,
            **({"z [nm]": place[:, 2]} if "z [nm]" in table else {}),
            "frame": np.array([bead.first for bead in self.found], np.int64),
            "last_frame": np.array([bead.last for bead in self.found], np.int64),
            "detections": np.array([bead.n_frames for bead in self.found], np.int64),
            f"scatter [{unit.name}]": np.array([bead.scatter_nm()[:2].mean() / unit.nm for bead in self.found]),
        }
        if photons in table:
            values = numbers(table, photons)
            columns["photons_per_frame"] = np.array([median(values[bead.rows] / bead.durations) for bead in self.found])
        return pd.DataFrame(columns)


def find_beads(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each bead: its mean position, first and last frame, `detections`, scatter and photons per frame."""
    return locate_beads(table).listing(table)


def locate_beads(table: pd.DataFrame) -> Beads:
    seen, uncertainty = sightings_of(table, "finding beads"), uncertainty_nm(table)
    none = Beads((), np.zeros(len(table), bool))
    if not len(table):
        return none
    # Counted in steps of the movie, so that a channel that has only every other frame is not taken to flicker.
    start = seen.frames.min()
    stride = 1 if seen.durations is not None else max(int(np.gcd.reduce(seen.frames - start)), 1)
    counted = seen._replace(frames=(seen.frames - start) // stride)
    n_frames = int((counted.frames + counted.lengths()).max())
    if n_frames < LEAST_MOVIE_FRAMES:
        return none
    piece, pieces, lit = _pieces(counted, max(default_radius_nm(uncertainty), LEAST_PIECE_RADIUS_NM))
    long = (lit >= LEAST_PIECE_FRAMES) & (lit >= LEAST_LIT_SHARE**2 * pieces.lengths())
    track = np.full(len(lit), -1)
    track[long] = _tracks(pieces.select(long), lit[long])
    whole = LEAST_LIT_SHARE * n_frames
    least = min(max(LEAST_FRAMES, LEAST_MOVIE_SHARE * n_frames), whole)
    track_lit = np.where(long, np.bincount(track + 1, lit)[track + 1], lit)
    short_blink = _longest(lit[track_lit < least])
    longest_blink = max(short_blink, _longest_inside(track[long], pieces.select(long), n_frames))
    track = _steady(np.where(track_lit < min(short_blink, least), -1, track), pieces, lit, uncertainty)
    needed = min(max(least, longest_blink), whole)
    joined = _joined([_bead(seen, rows) for rows in _groups(track[piece])], seen, stride)
    found = [bead for bead in joined if bead.n_frames >= max(needed, (bead.last - bead.first) / stride / 2)]
    # In a movie no longer than a blink may be, only a sample of little else than beads can be told for what it is.
    if longest_blink > whole and sum(bead.n_frames for bead in found) < lit.sum() / 2:
        return none
    return _with_surroundings(found, seen, stride)


def _pieces(seen: Sightings, radius_nm: float) -> tuple[np.ndarray, Sightings, np.ndarray]:
    """Each row's piece; the pieces, each lasting from its first frame to its last; and in how many each is lit."""
    if seen.durations is not None:
        return np.arange(len(seen.frames)), seen, seen.durations
    spaced = seen.frames + (GAP_IN_PIECE + 1) * (seen.frames // PIECE_FRAMES)  # no piece reaches over these gaps
    piece, first = find_emitters(seen._replace(frames=spaced), Radii(radius_nm), GAP_IN_PIECE)
    pieces, last = seen.select(first), seen.frames[first]
    np.maximum.at(last, piece, seen.frames)
    x, y = (means_by(piece, values, seen.weights) for values in (seen.x, seen.y))
    return (
        piece,
        pieces._replace(x=x, y=y, weights=np.bincount(piece, seen.weights), durations=last - pieces.frames + 1),
        np.bincount(piece),
    )


def _tracks(pieces: Sightings, lit: np.ndarray) -> np.ndarray:
    """A bead's brightness is steady, so it stands in for z and keeps the track from passing over to a molecule."""
    by_brightness = pieces._replace(z=np.log(pieces.weights / lit))
    return find_emitters(by_brightness, Radii(TRACK_RADIUS_NM, np.log(BRIGHTNESS_RATIO)), GAP_IN_TRACK, moving=True)[0]


def _longest(lengths: np.ndarray) -> float:
    """What one of these many blinks would reach in one table of 150, were their lengths exponential."""
    return median(lengths) / np.log(2) * (np.log(len(lengths)) + 5) if len(lengths) >= LEAST_BLINKS else 0.0


def _longest_inside(track: np.ndarray, pieces: Sightings, n_frames: int) -> float:
    """The same for blinks of many pieces, as in DNA-PAINT: from the tracks that begin and end within the movie."""
    ends = pieces.frames + pieces.lengths()
    at_an_end = np.bincount(track, (pieces.frames < PIECE_FRAMES) | (ends > n_frames - PIECE_FRAMES)) > 0
    beyond = np.bincount(track, pieces.lengths())[~at_an_end] - PIECE_FRAMES
    return PIECE_FRAMES + _longest(beyond[beyond > 0])


def _steady(track: np.ndarray, pieces: Sightings, lit: np.ndarray, uncertainty: np.ndarray | None) -> np.ndarray:
    """Each piece's track, or -1 if that is broken or rough."""
    allowed_nm = ROUGHNESS_NM + (0 if uncertainty is None else median(uncertainty) / 2)
    for members in _groups(track):
        # A molecule may slip into a gap of the track, or onto its end: a short piece, away from the full ones.
        full = lit[members] >= np.median(lit[members]) / 2
        path = _bead(pieces, members[full]).at(pieces.frames[members])
        astray = ~full & (np.hypot(pieces.x[members] - path[:, 0], pieces.y[members] - path[:, 1]) > SAME_NM)
        track[members[astray]], members = -1, members[~astray]
        bead = _bead(pieces, members)
        # Stretches with no sighting at all, as when the focus is lost, do not count against a bead.
        spanned = (
            bead.n_frames + np.minimum(np.diff(pieces.frames[bead.rows]) - bead.durations[:-1], PIECE_FRAMES).sum()
        )
        # Linking cuts a drifting bead only when it has moved by the radius, so such long pieces lie far less in line.
        limit_nm = allowed_nm * (4 if bead.durations.mean() > GAP_IN_TRACK else 1)
        if lit[members].sum() < LEAST_LIT_SHARE * spanned or bead.scatter_nm()[:2].max() > limit_nm:
            track[members] = -1
    return track


def _joined(parts: list[Bead], seen: Sightings, stride: int) -> list[Bead]:
    """Join the parts of a bead that was lost for a while, taken for two, or that jumped with the stage."""
    parts = sorted(parts, key=lambda part: part.first)
    if not parts:
        return []
    firsts, lasts = np.array([(part.first, part.last) for part in parts]).T / stride
    starts, ends = (np.array([part.position[end, :2] @ [1, 1j] for part in parts]) for end in (0, -1))
    channels = np.array([0 if seen.channels is None else seen.channels[part.rows[0]] for part in parts])
    owner = np.arange(len(parts))
    for k, part in enumerate(parts):
        near = np.flatnonzero((np.abs(starts[k] - ends[:k]) < JUMP_NM) & (channels[:k] == channels[k]))
        apart = np.array([np.linalg.norm(parts[j].at(part.frames[:1])[0, :2] - part.position[0, :2]) for j in near])
        same = apart < np.where(lasts[near] < firsts[k], TRACK_RADIUS_NM, SAME_NM)
        ended = near[np.abs(firsts[k] - lasts[near]) <= PIECE_FRAMES]
        if same.any():
            owner[k] = owner[near[same][apart[same].argmin()]]
        elif len(ended) and firsts[k] - firsts[ended].min() > PIECE_FRAMES:
            # A jump moves all beads alike: take the step that most others, which begin then, have also made.
            steps = (
                starts[np.abs(firsts - firsts[k]) <= PIECE_FRAMES, None]
                - ends[np.abs(lasts - firsts[k]) <= PIECE_FRAMES]
            )
            votes = np.array([np.count_nonzero(np.abs(steps - starts[k] + ends[j]) < SAME_NM) for j in ended])
            if np.count_nonzero(votes == votes.max()) == 1:
                owner[k] = owner[ended[votes.argmax()]]
    return [_bead(seen, np.concatenate([parts[k].rows for k in members])) for members in _groups(owner)]


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that share each label, leaving out -1."""
    members = np.flatnonzero(labels >= 0)
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1) if len(members) else []


def _bead(seen: Sightings, rows: np.ndarray) -> Bead:
    middles = 2 * seen.frames[rows] + (0 if seen.durations is None else seen.durations[rows])
    rows = rows[np.unique(middles, return_index=True)[1]]  # in the order of time, and one at a time
    own = seen.select(rows)
    position = np.column_stack([own.x, own.y, np.zeros(len(rows)) if own.z is None else own.z])
    return Bead(rows, middle_frames(own.frames, own.durations).astype(float), own.lengths(), position)


def _scatter(frames: np.ndarray, position: np.ndarray) -> np.ndarray:
    """From how far each point lies off the line through its two neighbours, by a quantile that passes over jumps."""
    if len(frames) < 6:
        return np.full(3, np.nan)
    share = ((frames[1:-1] - frames[:-2]) / (frames[2:] - frames[:-2]))[:, None]
    off = position[1:-1] - (1 - share) * position[:-2] - share * position[2:]
    return np.quantile(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2), 0.6827, axis=0)


def _with_surroundings(beads: list[Bead], seen: Sightings, stride: int) -> Beads:
    """Mark the rows near each bead, and give it those of its own that fell in no piece, as beside a jump."""
    covered, completed = np.zeros(len(seen.x), bool), []
    if not beads:
        return Beads((), covered)
    order = np.argsort(seen.x)
    sorted_x, frames = seen.x[order], middle_frames(seen.frames, seen.durations)
    for bead in beads:
        low, high = bead.position[:, :2].min(axis=0) - COVER_NM, bead.position[:, :2].max(axis=0) + COVER_NM
        near = order[slice(*np.searchsorted(sorted_x, [low[0], high[0]]))]
        near = near[(seen.y[near] > low[1]) & (seen.y[near] < high[1])]
        near = near[(frames[near] >= bead.first - GAP_IN_TRACK) & (frames[near] <= bead.last + GAP_IN_TRACK)]
        # Against the sightings before and after, not between them: the stage may have jumped there.
        sides = np.clip(np.searchsorted(bead.frames, frames[near]) - [[1], [0]], 0, len(bead.frames) - 1)
        distance = np.hypot(seen.x[near] - bead.position[sides, 0], seen.y[near] - bead.position[sides, 1])
        covered[near[distance.min(axis=0) < COVER_NM]] = True
        apart = np.abs(frames[near] - bead.frames[sides]) / stride
        own = ((distance < SAME_NM / 2) & (apart <= LEAST_PIECE_FRAMES)).any(axis=0) & (seen.durations is None)
        if seen.channels is not None:
            own &= seen.channels[near] == seen.channels[bead.rows[0]]
        completed.append(_bead(seen, np.concatenate([bead.rows, near[own]])))
    return Beads(tuple(completed), covered)

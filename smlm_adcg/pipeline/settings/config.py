"""A run's settings: defaults, then a YAML config, then flags. A run record is a config too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError
from ...io.typed import coerce, match_keys
from ...io.yaml_files import read_yaml
from .options import FILE_OPTIONS, OPTION_NAMES, Options, Shard, parse_options, parse_shard, parse_workers

RECORD_FORMAT = 1
_PATH_KEYS = ("movie", "output", "truth")
_KEYS = (*_PATH_KEYS, *OPTION_NAMES, "format", "shard", "workers", "steps", "run")


@dataclass(frozen=True, kw_only=True)
class Config:
    options: Options = field(default_factory=Options)
    sources: Mapping[str, str] = field(default_factory=dict)  # for each option that was given, who gave it
    path: Path | None = None
    movie: Path | None = None
    output: Path | None = None
    truth: Path | None = None
    format: str | None = None
    shard: Shard | None = None
    workers: int | None = None
    steps: Any = None  # as in the YAML; the analysis package reads them
    run: Mapping[str, Any] = field(default_factory=dict)  # in a run record, what was found

    def overridden(self, values: Mapping[str, Any], source: str) -> Config:
        """With typed option values laid over this config's."""
        if "false_spots_per_megapixel" in values:
            if "min_decrease" in values:
                raise InputError("The false-spot rate and min_decrease set the same threshold. Give only one.")
            self = self._without("min_decrease")  # or the weaker layer's threshold would still rule
        if values.get("all_planes"):  # or the weaker layer's choice of planes would contradict it
            self = self._without("channel", "position")
        elif values.keys() & {"channel", "position"}:
            self = self._without("all_planes")
        sources = {**self.sources, **dict.fromkeys(values, source)}
        return replace(self, options=replace(self.options, **values), sources=sources)

    def _without(self, *names: str) -> Config:
        options = replace(self.options, **{name: getattr(Options, name) for name in names})
        return replace(self, options=options, sources={k: v for k, v in self.sources.items() if k not in names})

    def for_movie(self, movie: Path) -> Config:
        """The config's output and truth belong to its own movie, and are dropped for any other."""
        if self.movie is None or self.movie.resolve() == movie.resolve():
            return replace(self, movie=movie)
        return replace(self, movie=movie, output=None, truth=None, format=None, shard=None)

    @property
    def warnings(self) -> tuple[str, ...]:
        version = self.run.get("version", __version__)
        if version == __version__:
            return ()
        return (f"{self.path} was written by version {version}, and this is {__version__}. The table may differ.",)


def read_config(path: Path | None) -> Config:
    """Paths in the file are relative to the file."""
    if path is None:
        return Config()
    content = read_yaml(path)
    if content.get("format") == "smlm-adcg-psf":
        raise InputError(f"{path} is a PSF file, not a config. Give it with --psf.")
    _check_format(content.get("run"), path)  # first, as a newer record may well have keys unknown to us
    given = {key: value for key, value in match_keys(content, _KEYS, path).items() if value is not None}
    for key in (*_PATH_KEYS, *FILE_OPTIONS):
        if key in given:
            given[key] = path.parent / coerce(given[key], Path, f"{path}: {key}")
    values = parse_options({key: value for key, value in given.items() if key in OPTION_NAMES}, path)
    try:
        shard = parse_shard(given["shard"]) if "shard" in given else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Config(
        options=Options(**values),
        sources=dict.fromkeys(values, "config"),
        path=path,
        movie=given.get("movie"),
        output=given.get("output"),
        truth=given.get("truth"),
        format=coerce(given.get("format"), str | None, f"{path}: format"),
        shard=shard,
        workers=parse_workers(given.get("workers"), f"{path}: workers"),
        steps=given.get("steps"),
        run=coerce(given.get("run", {}), dict, f"{path}: run"),
    )


def _check_format(run: Any, path: Path) -> None:
    found = run.get("format", RECORD_FORMAT) if isinstance(run, dict) else RECORD_FORMAT
    if found != RECORD_FORMAT:
        raise InputError(
            f"{path} is a run record of format {found}, and this version reads format {RECORD_FORMAT}. "
            "Upgrade smlm-adcg."
        )

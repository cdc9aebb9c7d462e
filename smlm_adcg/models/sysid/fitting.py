"""From training samples to a state-space model: scale, fit, undo the scaling, and say what is doubtful."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..settings import Report, SolverSettings, check_choice, silent
from .disturbance import Disturbance, autoregression, final_level, lasting_share
from .loss import OutputError
from .selection import Fit, Run, Search, held_out_error
from .system import LinearSystem, score

CENTRES = ("fit", "mean", "none")
NOISES = ("auto", "ar1", "white")
MIN_SAMPLES = 20
#: For signals of size 1 this hardly binds: even the slowest pole, 0.999, starts at 1 with a weight of 500.
_LOOSE_TAU = 1000.0
_FIRST_NOISE = 0.03  # the disturbance's size over the output's, as assumed before any fit
_MAX_ORDERS = {"auto": 12, "ar1": 1, "white": 0}  # of the disturbance
_SAMPLES_PER_LAG = 10
_MOST_HARM = 2.0  # whitening is given up if it multiplies the free run's squared error by this
_POOR_SCORE = 50.0
_LASTING_SHARE = 0.1  # a mode outlasts the record if more than this is left of it at the end


@dataclass(frozen=True, kw_only=True)
class SysidSettings(SolverSettings):
    """`centre`: "fit" removes the mean of u and fits an offset of y; "mean" removes both means; "none" neither.

    `scale` brings u and y to a root mean square of 1, so that τ has no units.
    `noise`: "ar1" allows for a disturbance that is correlated in time; "white" is the paper's squared loss;
    "auto" allows for whatever autoregression the residual shows.
    `direct` is whether y[t] may depend on u[t]. With both τ and the iterations given nothing is chosen, and `None`
    then means no, as in the paper.
    """

    centre: str = "fit"
    scale: bool = True
    noise: str = "auto"
    direct: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("centre", self.centre, CENTRES)
        check_choice("noise", self.noise, NOISES)


@dataclass(frozen=True, eq=False)
class Identification:
    """`path` holds the solver's system after 0, 1, 2 … iterations; `reason` is why it stopped.

    `system` is the last of them, simplified unless both τ and the iterations were given.
    """

    system: LinearSystem
    path: tuple[LinearSystem, ...]
    n_sources: int
    tau: float
    input_offset: float
    output_offset: float
    noise_correlation: float
    reason: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Units:
    """A signal is offset + size × its scaled form."""

    offset: float
    size: float

    @classmethod
    def of(cls, signal: np.ndarray, settings: SysidSettings) -> _Units:
        offset = 0.0 if settings.centre == "none" else float(signal.mean())
        return cls(offset, _rms(signal - offset) if settings.scale else 1.0)

    def scaled(self, signal: np.ndarray) -> np.ndarray:
        return (signal - self.offset) / self.size


class _Solution(NamedTuple):
    run: Run
    fit: Fit
    held_out_score: float | None  # None if the iterations were given, and so nothing was held out


def identify(
    u: ArrayLike, y: ArrayLike, *, settings: SysidSettings | None = None, dt: float = 1.0, report: Report = silent
) -> Identification:
    """Fit a sum of two-state systems to the training input `u` and output `y`."""
    settings = settings or SysidSettings()
    u, y = _checked(u, y, settings)
    u_units, y_units = _Units.of(u, settings), _Units.of(y, settings)
    run, final, held_out_score = _fit(u_units.scaled(u), y_units.scaled(y), settings, report)
    drifts = settings.centre == "fit" and settings.noise != "white"
    share = lasting_share(final.residual) if drifts else 0.0

    def output_units(fit: Fit) -> _Units:
        drift = share * final_level(fit.residual) + (1 - share) * float(fit.residual.mean()) if drifts else 0.0
        return _Units(y_units.offset + y_units.size * (fit.terms.offset + drift), y_units.size)

    final_units = output_units(final)
    system = _state_space(final, u_units, final_units, dt)
    return Identification(
        system=system,
        path=tuple(_state_space(fit, u_units, output_units(fit), dt) for fit in run.path),
        n_sources=len(final.measure),
        tau=run.tau,
        input_offset=u_units.offset,
        output_offset=final_units.offset,
        noise_correlation=next(iter(final.loss.disturbance.correlations), 0.0),
        reason=run.reason,
        warnings=_warnings(final, score(system.simulate(u), y) or 0.0, held_out_score),
    )


def _fit(u: np.ndarray, y: np.ndarray, settings: SysidSettings, report: Report) -> _Solution:
    """A pilot run under white noise gives the disturbance, which then stays as it is while the sources are chosen."""
    tau, iterations = settings.tau, settings.iterations
    chooses = tau is None or iterations is None
    direct = chooses if settings.direct is None else settings.direct
    loss = OutputError(u, y, Disturbance(_FIRST_NOISE * _rms(y)), settings.centre == "fit", direct, tau is None)
    loose_tau = float(f"{_LOOSE_TAU * _rms(y) / _rms(u):.3g}")
    search = Search(tau or loose_tau, settings.method, settings.direct is None, report)
    if loss.has_prior or settings.noise != "white":
        pilot = replace(search, tau=loose_tau, method="adcg").run(loss)
        max_order = min(_MAX_ORDERS[settings.noise], len(y) // _SAMPLES_PER_LAG)
        loss = replace(loss, disturbance=_disturbance(pilot, max_order))

    def solved(loss: OutputError) -> _Solution:
        run = search.run(loss, iterations)
        if iterations is not None:
            return _Solution(run, search.simplified(run.path[-1]) if chooses else run.path[-1], None)
        run, folds = search.validated(run)
        fit, folds = search.damped(run.path[-1], folds) if loss.has_prior else (run.path[-1], folds)
        return _Solution(run, search.simplified(fit), float(100 * (1 - np.sqrt(held_out_error(folds)) / y.std())))

    solution = solved(loss)
    return solved(_unwhitened(loss)) if _hides_misfit(solution.fit, loss, search) else solution


def _disturbance(pilot: Run, max_order: int) -> Disturbance:
    """From the iteration that is best together with its disturbance. Later sources have begun to fit that."""

    def with_own_disturbance(fit: Fit) -> Fit:
        return Fit(fit.measure, replace(fit.loss, disturbance=autoregression(fit.residual, max_order)))

    return min(map(with_own_disturbance, pilot.path), key=lambda fit: fit.criterion).loss.disturbance


def _hides_misfit(fit: Fit, loss: OutputError, search: Search) -> bool:
    """A misfit passes for a disturbance too. Whitening it away then spoils the free run, which is what counts."""
    if not loss.disturbance.correlations:
        return False
    if not len(fit.measure):
        return True
    _, folds = search.validated(search.run(_unwhitened(loss)))
    return bool(np.mean(fit.residual**2) > _MOST_HARM * held_out_error(folds))


def _unwhitened(loss: OutputError) -> OutputError:
    return replace(loss, disturbance=Disturbance(loss.disturbance.rms))


def _warnings(fit: Fit, training_score: float, held_out_score: float | None) -> tuple[str, ...]:
    warnings, n = [], len(fit.residual)
    if not len(fit.measure):
        rest = "a multiple of the input" if fit.terms.direct else "a constant"
        warnings.append(
            f"The model has no source, so it predicts only {rest}. Check the columns, or train on more samples."
        )
    scores = {"training score": training_score, "score on held-out training samples": held_out_score}
    poor = [f"The {name} is only {v:.1f}." for name, v in scores.items() if v is not None and v < _POOR_SCORE]
    if poor:
        warnings.append(
            f"{poor[0]} The record may be noisy, drifting or nonlinear, or have another input. Compare the "
            "predictions with the output before you rely on the model."
        )
    radius = max((theta[0] for theta in fit.measure.parameters), default=0.0)
    if radius**n > _LASTING_SHARE:
        warnings.append(
            f"A mode with a time constant of {-1 / np.log(radius):,.0f} samples outlasts the {n:,} training samples, "
            "so a long free run may go far off. Train on more samples."
        )
    return tuple(warnings)


def _checked(u: ArrayLike, y: ArrayLike, settings: SysidSettings) -> tuple[np.ndarray, np.ndarray]:
    u, y = np.asarray(u, dtype=float).squeeze(), np.asarray(y, dtype=float).squeeze()
    if u.ndim != 1 or u.shape != y.shape:
        raise InputError(f"u has shape {u.shape} and y {y.shape}. Give one input and one output of the same length.")
    if len(u) < MIN_SAMPLES:
        raise InputError(f"There are {len(u)} training samples. Give at least {MIN_SAMPLES}.")
    if not (np.isfinite(u).all() and np.isfinite(y).all()):
        raise InputError("The training samples hold a NaN or an infinity. Fill the gaps, or use a part without any.")
    if not np.ptp(y):
        raise InputError("The output is constant over the training samples. Check the columns, or train on more.")
    if not u.any() or (not np.ptp(u) and settings.centre != "none"):
        raise InputError(
            "The input is constant over the training samples. Train on more, or use --centre none for a step response."
        )
    return u, y


def _rms(signal: np.ndarray) -> float:
    return float(np.sqrt(np.mean(signal**2)))


def _state_space(fit: Fit, u: _Units, y: _Units, dt: float) -> LinearSystem:
    """One 2 × 2 block for each source. The offsets act through one more state, which stays at 1."""
    measure, n, d = fit.measure, 2 * len(fit.measure), np.array([[fit.terms.direct * y.size / u.size]])
    a, b, c, x0 = np.eye(n + 1), np.zeros((n + 1, 1)), np.zeros((1, n + 1)), np.ones(n + 1)
    for index, (weight, (r, alpha, *linear)) in enumerate(zip(measure.weights, measure.parameters, strict=True)):
        block, size = slice(2 * index, 2 * index + 2), weight * (1 - r**2) * y.size
        a[block, block] = r * np.array([[np.cos(alpha), -np.sin(alpha)], [np.sin(alpha), np.cos(alpha)]])
        x0[block], b[block, 0] = size * np.array(linear[:2]), size * np.array(linear[2:]) / u.size
        c[0, 2 * index] = 1
    if n and not (u.offset or y.offset):
        return LinearSystem(a[:n, :n], b[:n], c[:, :n], x0[:n], dt, d)
    a[:n, n], c[0, n] = -u.offset * b[:n, 0], y.offset - d[0, 0] * u.offset
    return LinearSystem(a, b, c, x0, dt, d)

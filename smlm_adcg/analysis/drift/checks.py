"""What the blinks say of a refined trace: whether to believe it, where not, and how far it may be off."""

from __future__ import annotations

import numpy as np

from .density import FLOOR
from .jumps import place_jumps
from .patches import SURE_NATS, SURE_STANDARD_ERRORS, moments_of, patches_of, shared_variance, standard_score
from .refinement import WIDER, Refined, newton_step, precision_of
from .sample import Kernel, Sample
from .smoothing import Smoother
from .trace import AXIAL, Events, split

LEAST_BLINKS = 150
HELD_OUT_SHARE, MOST_HELD_OUT = 0.15, 20_000
WORST_UNCERTAINTY_NM = 30.0
THIN_SAMPLE_NM = 300.0
ANY_DEPTH_NM = 1e5
SHORT_STRETCHES = 50  # of the movie: within one, even 2 µm of steady drift in z is only 12 nm rms


def hold_out(events: Events) -> np.ndarray:
    """Which blinks are kept from the fit, to judge it."""
    return np.random.default_rng(1).random(len(events.frame)) < min(HELD_OUT_SHARE, MOST_HELD_OUT / len(events.frame))


def is_sound(sample: Sample, refined: Refined, held_out: Events, worst_nm: float) -> bool:
    return refined.uncertainty_nm < worst_nm and _shows_structure(sample, refined, held_out)


def _shows_structure(sample: Sample, refined: Refined, held_out: Events) -> bool:
    """Whether blinks that had no part in the trace also fall on a structure, in every direction.

    Shifting each time bin freely lays even noise on noise, so the blinks that were fitted cannot tell.
    """
    view, least_curvature = sample.view(refined.trace, refined.kernel), 0.0
    queries = view.inner(held_out)
    if view.kernel.axes == AXIAL:
        # A thick sample is cut off by the focal range, which does not drift. Only what lies well inside it counts,
        # and only if it is much thinner than the whole.
        z = queries.position[:, 2]
        low, high = np.quantile(z, [0.1, 0.9])
        if high - low > THIN_SAMPLE_NM:
            queries, least_curvature = queries.select((z > low) & (z < high)), 2 / z.var()
            thin_enough = view.kernel._replace(axial_nm=min(view.kernel.axial_nm, z.std() / 3))
            view = sample.view(refined.trace, thin_enough)
    if len(queries.frame) < 10:
        return False
    pull = view.pull(queries)
    return precision_of(pull, 3.0) is not None and pull.curvature[:, -1, -1].mean() > least_curvature


def moves(sample: Sample, refined: Refined, held_out: Events) -> bool:
    """Whether the sample is sure not to stand still along the axes of `refined`.

    Either the held-out blinks fit far better with the trace than without, which shows a large drift. Or, with no trace
    at all, the blinks of some times pull one way and those of others another, which shows a small one. A trace that
    follows the noise can bring about neither.
    """
    moving = sample.view(refined.trace, refined.kernel)
    still = sample.view(refined.trace.without(refined.kernel.axes), refined.kernel)
    queries = moving.inner(held_out)
    unmoved = queries.less(still.trace.at(queries.frame) - moving.trace.at(queries.frame))
    gain = moving.fit(queries) - still.fit(unmoved)
    if standard_score(queries.frame, patches_of(queries.position), gain) > SURE_STANDARD_ERRORS:
        return True
    if (step := newton_step(still)) is None:
        return False
    smoother = Smoother(step.raw.knots, step.weights, np.zeros(0))
    return bool(np.sum([smoother.odds_of_motion(axis) for axis in step.by_patch], axis=0).max() > SURE_NATS)


def misfits(sample: Sample, lateral: Refined) -> list[tuple[float, float]]:
    """The first and last frames of the bins whose blinks lie off the structure after all."""
    view = sample.view(lateral.trace, Kernel(WIDER * lateral.kernel.lateral_nm))
    queries, limits = view._replace(kernel=lateral.kernel).inner(), view.limits
    bins, fit = view.bins(queries), view.fit(queries) - np.log(FLOOR)
    # Bins are pooled until they hold enough blinks to tell.
    pool = np.ones(min(2 * int(25 * sample.n_bins / len(bins)) + 1, len(limits) // 2 | 1))
    counts, sums = (np.convolve(np.bincount(bins, part, len(limits) + 1), pool, "same") for part in (None, fit))
    usual = np.median(sums[counts > 0] / counts[counts > 0])
    poor = counts * usual - sums > np.maximum(0.35 * counts * usual, 5 * fit.std() * np.sqrt(counts))
    ends = np.concatenate([sample.frames[:1], limits, sample.frames[-1:]])
    return [(ends[k], ends[k + 1]) for k in np.flatnonzero(poor)]


def quick_z_nm(sample: Sample, lateral: Refined, jumps: np.ndarray) -> float:
    """The rms by which z changes within short stretches of the movie, apart from these jumps. 0 if it may not at all.

    It is what the blinks of one frame have in common, in how far they lie above their lateral neighbours, beyond what
    those of one stretch have. That needs no trace in z, which quick steps would not let settle.
    """
    view = sample.view(lateral.trace, Kernel(WIDER * lateral.kernel.lateral_nm, ANY_DEPTH_NM))
    queries = view.inner()
    above, patches = view.pull(queries).gradient * ANY_DEPTH_NM**2, patches_of(queries.position)
    starts = sample.frames[split(sample.frames, SHORT_STRETCHES, jumps)[:-1]]
    in_a_frame, error = shared_variance(np.rint(queries.frame), patches, above)
    in_a_stretch, _ = shared_variance(np.searchsorted(starts, queries.frame, side="right"), patches, above)
    quick = in_a_frame - in_a_stretch
    return float(np.sqrt(quick)) if quick > SURE_STANDARD_ERRORS * error else 0.0


def finished(sample: Sample, refined: Refined, is_moving: bool) -> Refined:
    """With an uncertainty that also covers the place of jumps, and motion too fast for the trace.

    Unless the sample `is_moving`, nothing is removed. It may yet have moved as the trace says: that is covered too.
    """
    trace, variance = place_jumps(sample.view(refined.trace, refined.kernel))
    view, noise = sample.view(trace, refined.kernel), refined.uncertainty_nm**2
    queries = view.inner()
    pull = view.pull(queries)
    if precision := precision_of(pull):
        offsets = pull.gradient @ precision.inverse_curvature
        shared, error = shared_variance(moments_of(queries.frame), patches_of(queries.position), offsets)
        # Having been fitted to these blinks, the trace hides twice its own noise from them.
        noise = max(noise, shared + 2 * noise - 2 * error)
    if not is_moving:
        variance += trace.at(queries.frame)[:, refined.kernel.axes].var(axis=0).mean()
        trace = trace.without(refined.kernel.axes)
    return refined._replace(trace=trace, uncertainty_nm=float(np.sqrt(noise + variance)))

"""The paper's two-state systems as sources, driven by one input record."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...solver import Measure, Model

RADIUS_RANGE = (0.001, 0.999)
_GRID_RADII = 1 - np.geomspace(1 - RADIUS_RANGE[0], 1 - RADIUS_RANGE[1], 32)
_MEMORY_SAMPLES = 16384  # 0.999 to this power is below 1e-7


class TwoStateSystems(Model):
    """θ = (r, α, x0₁, x0₂, B₁, B₂), and ψ is (1 − r²) times that system's output.

    With the state as a complex number, A multiplies by the pole λ = r e^{iα} and C takes the real part:
    y_t = Re(x0 λᵗ + B Σ_{s<t} λ^{t−1−s} u_s).

    The first `n_lags` terms of the impulse response follow the output in ψ, so that a loss can put a prior on them.
    """

    bounds = (RADIUS_RANGE, (0.0, np.pi), *[(-1.0, 1.0)] * 4)
    descent_steps = 15
    descent_tolerance = 1e-3

    def __init__(self, u: np.ndarray, n_lags: int = 0) -> None:
        self._times, self._n_lags = np.arange(len(u)), n_lags
        self._fft_size = fft.next_fast_len(2 * len(u), real=True)
        self._delayed_input = fft.rfft(np.append(0.0, u[:-1]), self._fft_size)
        self._grid_decays = _GRID_RADII[:, None] ** self._times[:_MEMORY_SAMPLES]

    def psi(self, theta: np.ndarray) -> np.ndarray:
        return self.atoms(theta[None])[0]

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        return self.jacobians(theta[None])[0]

    def atoms(self, parameters: np.ndarray) -> np.ndarray:
        _, powers, x0, b = self._unpack(parameters)
        return self._measured((x0 * powers).real, (b * powers).real)

    def forward(self, measure: Measure) -> np.ndarray:
        if not len(measure):
            return np.zeros(len(self._times) + self._n_lags)
        _, powers, x0, b = self._unpack(measure.parameters)
        return self._measured(*(((measure.weights * part.T) @ powers).real[0] for part in (x0, b)))

    def jacobians(self, parameters: np.ndarray) -> np.ndarray:
        r, powers, x0, b = self._unpack(parameters)
        # ∂/∂r and ∂/∂α multiply (1 − r²) λᵗ by these.
        by_r, by_alpha = (self._times / r - 2 * r / (1 - r**2)) * powers, 1j * self._times * powers
        free, impulse_responses = (
            np.stack([(part * by_r).real, (part * by_alpha).real, powers.real, -powers.imag], axis=1)
            for part in (x0, b)
        )
        rows = np.zeros((len(parameters), 6, len(self._times) + self._n_lags))
        rows[:, :4, : len(self._times)] = free
        rows[:, [0, 1, 4, 5]] += self._measured(0.0, impulse_responses)
        return rows

    def best_source(self, gradient: np.ndarray) -> np.ndarray:
        """Grid (r, α); ⟨ψ, g⟩ is linear in x0 and B, so each of their entries is ±1, against its coefficient."""
        memory = self._grid_decays.shape[1]
        gradient, by_lag = np.split(gradient, [len(self._times)])
        lagged = fft.irfft(fft.rfft(gradient, self._fft_size) * self._delayed_input.conj(), self._fft_size)
        lagged[: self._n_lags] += by_lag
        # Σ_t s_t rᵗ e^{−iαt} over a grid of α is a Fourier transform. Its real and imaginary parts are the
        # coefficients of x0₁ and x0₂ for s = g, and of B₁ and B₂ for s = g correlated with the input.
        size = 2 * fft.next_fast_len(max(2 * memory, 256), real=True)
        free, driven = (fft.rfft(self._grid_decays * series[:memory], size) for series in (gradient, lagged))
        coefficients = np.array([free.real, free.imag, driven.real, driven.imag])
        descent = (1 - _GRID_RADII[:, None] ** 2) * np.abs(coefficients).sum(axis=0)
        row, column = np.unravel_index(descent.argmax(), descent.shape)
        return np.array([_GRID_RADII[row], 2 * np.pi * column / size, *-np.sign(coefficients[:, row, column])])

    def _unpack(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """r, (1 − r²) λᵗ, x0 and B, with one row for each source."""
        r, alpha, x0_1, x0_2, b_1, b_2 = parameters.T[:, :, None]
        powers = np.empty((len(parameters), len(self._times)), dtype=complex)
        powers[:, :1], powers[:, 1:] = 1 - r**2, r * np.exp(1j * alpha)
        return r, np.cumprod(powers, axis=1), x0_1 + 1j * x0_2, b_1 + 1j * b_2

    def _measured(self, free_responses: np.ndarray | float, impulse_responses: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(impulse_responses, self._fft_size) * self._delayed_input
        outputs = free_responses + fft.irfft(spectra, self._fft_size)[..., : len(self._times)]
        return np.concatenate([outputs, impulse_responses[..., : self._n_lags]], axis=-1)

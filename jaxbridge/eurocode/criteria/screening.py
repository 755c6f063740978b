"""Estimates of a train's effects at hundreds of speeds, a few per cent out, to tell which speeds are worth solving.

No estimate is ever reported. The modal loads p are taken as straight between samples, so that each complex mode follows

    z[k] = decay × z[k − 1] + gain × (p[k] − p[k − 1]),

and the effects are read only at every few samples. The notation is that of `superposition`.
"""

from typing import Any

import numpy as np

from jaxbridge.eurocode.criteria.influence import Influence
from jaxbridge.eurocode.criteria.lines import Lines

# So many of the samples that are read fit in the processor's cache.
_BLOCKS_AT_ONCE = 16


def _complex_modes(omega: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The poles λ, inputs B and outputs C of  ż = λz + Bṗ,  y = Re Cz.  They hold for any damping, a damper's too."""
    modes, unit = len(omega), np.eye(len(omega))
    poles, vectors = np.linalg.eig(np.block([[0 * unit, unit], [-unit * omega**2, -damping]]))
    vectors = vectors / vectors[np.abs(vectors[:modes]).argmax(axis=0), np.arange(2 * modes)]
    # One pole stands for each conjugate pair.
    kept = poles.imag >= 0
    inputs = -np.linalg.inv(vectors)[:, :modes] / omega**2 * np.where(poles.imag, 2, 1)[:, None]
    return poles[kept].astype(complex), inputs[kept].astype(complex), vectors[:modes, kept]


class Screening:
    """For one train. `loading` turns a line into its `static` effect at samples a `step` apart."""

    def __init__(
        self, influence: Influence, lines: Lines, loading: Any, static: np.ndarray, step: float, stride: int
    ) -> None:
        self.static, self.step, self.stride = static, step, stride
        self.poles, inputs, outputs = _complex_modes(influence.omega, influence.damping)
        self.load_steps = np.diff((loading @ (influence.shapes.T @ inputs.T)).T, prepend=0).astype(np.complex64)
        self.coupled, gains = bool(np.abs(outputs.imag).max() > 1e-9), lines.coordinates @ influence.vectors @ outputs
        self.gains = np.hstack([gains.real, -gains.imag] if self.coupled else [gains.real], dtype=np.float32)

    def extremes(self, rows: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """By sign, row and speed, the size of the largest positive effect and of the largest negative one."""
        stride, gains, exponent = self.stride, self.gains[rows], self.poles[:, None] * self.step / speeds
        decay, gain = np.exp(exponent), np.expm1(exponent) / exponent
        blocks = self.static.shape[1] // stride
        steps = self.load_steps[:, : blocks * stride].reshape(-1, blocks, stride)
        across = (gain[:, None] * decay[:, None] ** np.arange(stride)[::-1, None]).astype(np.complex64)
        # The static part takes its extreme near each sample that is used, so that no corner is lost.
        ends = np.minimum(stride * np.arange(1, blocks + 1) - 1 - stride // 2, self.static.shape[1] - 1)
        high, low = (each.reduceat(self.static[rows], ends, axis=1).T[..., None] for each in (np.maximum, np.minimum))
        decay, state = (decay**stride).astype(np.complex64), np.zeros(decay.shape, np.complex64)
        found = np.zeros((2, len(rows), len(speeds)), np.float32)
        for first in range(0, blocks, _BLOCKS_AT_ONCE):
            part = slice(first, first + _BLOCKS_AT_ONCE)
            z = np.ascontiguousarray((steps[:, part] @ across).swapaxes(0, 1))
            for each in z:
                each += decay * state
                state = each
            vibration = gains @ np.concatenate([z.real, z.imag] if self.coupled else [z.real], axis=-2)
            found = np.maximum(found, [(vibration + high[part]).max(axis=0), -(vibration + low[part]).min(axis=0)])
        return found

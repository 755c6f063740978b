"""The frequency-domain engine of the track. `core.request.Engine` describes its interface."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_FREQUENCIES, MAX_STEPS
from jaxbridge.core.quantities import MOTION
from jaxbridge.core.request import Case, Estimate, Outcome, PerturbedCase, Request, Runner, Status
from jaxbridge.solve.error_control import Control, Run, refine, with_gradients
from jaxbridge.solve.saving.peaks import outcome
from jaxbridge.track.spectrum import CHUNK, ORDERS, Spectrum, first_grid, spectrum
from jaxbridge.track.transfer import point_receptance

if TYPE_CHECKING:
    import xarray

_HALVINGS = 3
# Where the parameters are traced, the size of the grid cannot follow them.
_USUAL_CAPACITY = 2**15


def estimate(case: Case, request: Request) -> Estimate:
    most = first_grid(case) * 2 ** (_HALVINGS + request.solver.error_estimate) + CHUNK
    capacity = 2 ** jnp.ceil(jnp.log2(most))
    return Estimate(most * (MAX_STEPS / MAX_FREQUENCIES), capacity, 32 * capacity * len(case.at), {})


def solve(perturbed: PerturbedCase, request: Request) -> Outcome:
    capacity, names = request.capacity or _USUAL_CAPACITY, list(request.quantities)

    def solve_once(case: Case, subdivisions: Array) -> Run[Array]:
        intervals = first_grid(case) * subdivisions
        found = spectrum(case, intervals, capacity)
        orders = np.array([ORDERS.get(name, 0) for name in names])
        factors = jnp.stack([(1j * found.omega) ** int(order) for order in orders]) * found.weights
        peaks = jax.vmap(jax.vmap(lambda terms: _peak(found, terms, request.derivatives == 2)))(
            factors[:, None] * found.values
        )
        values, times, error = peaks
        tolerance = np.array([MOTION[name].tolerance if name in MOTION else np.inf for name in names])[:, None]
        # Forces do not depend on the rail's motion, so their extremes are known. A harmonic one changes its sign.
        least, greatest = case.traffic.least_weight(), case.traffic.greatest_weight()
        if (carrier := getattr(case.traffic, "load_frequency", None)) is not None:
            least = jnp.where(carrier > 0, -greatest, least)
        force = jnp.where(np.isin(names, ["max_contact_force"])[:, None], greatest, least)
        status = jnp.where(jnp.all(jnp.isfinite(values)), Status.OK, Status.DIVERGED)
        status = jnp.where(intervals < capacity, status, Status.TOO_MANY_STEPS).astype(jnp.int32)
        allowed, zeros = tolerance * values, jnp.zeros_like(values)
        values, times = jnp.where(np.isinf(tolerance), force, values), jnp.where(np.isinf(tolerance), 0, times)
        return Run(values, times, allowed, error, zeros, zeros, status)

    def run(subdivisions: Array) -> Run[Array]:
        return with_gradients(lambda changes: solve_once(perturbed.case(changes), subdivisions), perturbed.size)

    return outcome(*refine(run, Control(_HALVINGS), request.solver.error_estimate), names, request)


def _peak(found: Spectrum, terms: Array, follow: bool) -> tuple[Array, Array, Array]:
    """The peak of Re Σ terms · exp(iωt), its time, and how much it changes with every other frequency left out.

    With `follow`, the time has derivatives too, which a second derivative of the peak needs.
    """
    fixed, omega, start, period = jax.lax.stop_gradient((terms, found.omega, found.start, found.period))
    size = 4 * len(omega)
    samples = jnp.abs(jnp.fft.irfft(fixed.at[0].mul(2), size))
    before, after = jnp.roll(samples, 1), jnp.roll(samples, -1)
    bend = 2 * samples - before - after
    crests = jnp.where((samples >= before) & (samples > after), samples + (after - before) ** 2 / (8 * bend), 0)
    time = start + (jnp.argmax(crests) / size * period - start) % period
    for _ in range(3):
        turned = fixed * jnp.exp(1j * omega * time)
        time += jnp.clip(-jnp.sum(omega * turned.imag) / jnp.sum(omega**2 * turned.real), -period / size, period / size)
    if follow:
        turned = terms * jnp.exp(1j * found.omega * time)
        newton_step = -jnp.sum(found.omega * turned.imag) / jnp.sum(found.omega**2 * turned.real)
        time += newton_step - jax.lax.stop_gradient(newton_step)
    parts = (terms * jnp.exp(1j * found.omega * time)).real
    return jnp.abs(jnp.sum(parts)), time, jnp.abs(jnp.sum(parts[::2]) - jnp.sum(parts[1::2]))


@dataclass(frozen=True)
class _Spectrum:
    capacity: int

    def __call__(self, case: Case, subdivisions: Array) -> tuple[Spectrum, Array]:
        intervals = first_grid(case) * subdivisions
        return spectrum(case, intervals, self.capacity), intervals


def history(case: Case, request: Request, run: Runner) -> "xarray.Dataset":
    import xarray

    names, capacity, subdivisions = [name for name in request.quantities if name in ORDERS] or list(ORDERS), 2**12, 2.0
    while True:
        found, intervals = run(_Spectrum(capacity), case, np.float64(subdivisions))
        if intervals >= MAX_FREQUENCIES:
            raise InputError("speed", "the history needs too many frequencies", "Raise it, or lower max_frequency")
        if intervals >= capacity:
            capacity = 2 ** math.ceil(math.log2(intervals + CHUNK))
            continue
        count = int(intervals) + 1
        omega, size = found.omega[:count], 32 * (count - 1)
        # Only the middle of the period holds the train, and is clear of its repetitions.
        half = int(size / (4 * subdivisions))
        middle, steps = found.start + found.period / 2, np.arange(-half, half + 1)
        spectra = {name: found.values[:, :count] * (1j * omega) ** ORDERS[name] for name in names}
        signals, settled = {}, True
        for name, values in spectra.items():
            terms = values * found.weights[:count] * np.exp(1j * omega * middle)
            both = (np.fft.ifft([terms, terms * (-1) ** np.arange(count)], size) * size).real[..., steps]
            signals[name], settled = (
                both[0],
                settled and np.abs(both[1]).max() <= 2 * MOTION[name].tolerance * np.abs(both[0]).max(),
            )
        if settled or subdivisions >= 32:
            break
        subdivisions *= 2
    if not settled:
        warnings.warn(
            "The history has not converged: the track keeps vibrating. Give it more damping.",
            StudyWarning,
            stacklevel=3,
        )

    variables: dict[str, Any] = {}
    for name in names:
        unit = MOTION[name].unit
        variables[name] = (("time", "at"), signals[name].T, {"units": unit, "long_name": f"Vertical {name}"})
        attrs = {"units": f"({unit})/Hz", "long_name": f"Magnitude of the Fourier transform of the {name}"}
        variables[f"{name}_spectrum"] = (("frequency", "at"), np.abs(spectra[name]).T, attrs)
    times = ("time", middle + steps * found.period / size, {"units": "s"})
    return xarray.Dataset(
        variables, {"time": times, "frequency": ("frequency", omega / (2 * math.pi), {"units": "Hz"})}
    )


@dataclass(frozen=True)
class Receptance:
    def __call__(self, case: Case, frequencies: Array) -> Array:
        def at_each_position(frequency: Array) -> Array:
            omega = 2 * math.pi * jnp.maximum(frequency, 1e-6)
            return jax.vmap(lambda at: point_receptance(case.bridge, omega, at))(case.at)

        return jax.lax.map(at_each_position, frequencies)


def modes(bridge: Any, run: Runner) -> "xarray.Dataset":
    remedy = "Its receptance shows the resonances: use `jaxbridge history`, or jaxbridge.receptance"
    raise InputError("type", "an endless track has no modes", remedy)

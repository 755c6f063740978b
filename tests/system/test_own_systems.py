"""A user's own system from a plain function, with a force of displacement and velocity, against SciPy."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BOTH, close

import jaxbridge as jb
from jaxbridge.core.request import Case, Settings
from jaxbridge.solve.cases import peaks_of, system_of
from jaxbridge.solve.signals.free_vibration import peak_may_come
from jaxbridge.solve.solve import prepare
from jaxbridge.sweep.checkpoints import fingerprint
from jaxbridge.sweep.job import Job

SPAN, MASS, LOAD, SPEED, OFFSETS = 20.0, 1e5, 2e5, 50.0, np.array([0, 12.5, 25])
WAVES, OMEGA = np.array([1, 2]) * np.pi / SPAN, 2 * np.pi * np.array([4.0, 9.0])
# The shapes at the point where the nonlinear force acts.
POINT = np.sin(WAVES * 0.4 * SPAN)
AXLES = jb.Forces(axle_load=LOAD, axle_count=3, axle_spacing=12.5, speed=SPEED)
SMOOTHING = 5e-3


def force(xp, w, rate, drag, friction, feed):
    """Quadratic damping, smoothed friction, and van der Pol's term, which feeds vibrations of under 10 mm."""
    return drag * rate * abs(rate) + friction * xp.tanh(rate / SMOOTHING) - feed * (1 - (w / 0.01) ** 2) * rate


@jb.bridge_model(drag="N*s^2/m^2", friction=jb.parameter("N", "Sliding force", at_least=0))
def deck(ratio=0.01, drag=0.0, friction=0.0, feed=0.0):
    return jb.Structure(
        length=SPAN,
        mass=MASS,
        damping=2 * ratio * OMEGA * MASS,
        stiffness=OMEGA**2 * MASS,
        shapes=lambda x: jnp.sin(WAVES * x),
        # Shorter segments, since the error estimate is that of the steps, and leaves out the fit of the loads.
        wavenumber=3 * WAVES[-1],
        nonlinear_force=lambda q, v: POINT * force(jnp, POINT @ q, POINT @ v, drag, friction, feed),
    )


def by_scipy(ratio, drag, friction, feed, periods=6, speed=SPEED):
    """The peak deflection and acceleration at POINT, with so many periods of free vibration."""

    def slope(t, y):
        """For states side by side. Each axle enters and leaves at the end of a call to the solver."""
        x = speed * np.atleast_1d(t) - OFFSETS[:, None]
        load = LOAD * np.sum(np.sin(WAVES[:, None, None] * x) * ((x > 0) & (x < SPAN)), axis=1)
        load -= POINT[:, None] * force(np, POINT @ y[:2], POINT @ y[2:], drag, friction, feed)
        return np.vstack([y[2:], load / MASS - OMEGA[:, None] * (2 * ratio * y[2:] + OMEGA[:, None] * y[:2])])

    events, state, peaks = np.unique([OFFSETS, OFFSETS + SPAN]) / speed, np.zeros(4), np.zeros(2)
    for ends in itertools.pairwise([*events, events[-1] + periods / 4]):
        times = np.linspace(*ends, 20_000)
        states = solve_ivp(slope, ends, state, "LSODA", times, vectorized=True, rtol=1e-8, atol=1e-11).y
        state, signals = states[:, -1], POINT @ np.array([states[:2], slope(times, states)[2:]])
        peaks = np.maximum(peaks, np.abs(signals).max(axis=1))
    return peaks


CASES = {"ratio": [0.01, 0, 0.01, 0.01], "drag": [2e6, 0, 0, 0], "friction": [0, 2e4, 1.5e5, 0], "feed": [0, 0, 0, 3e5]}


@pytest.mark.slow
def test_velocity_dependent_forces_match_scipy(quick_compile):
    solver = jb.Solver(error_estimate=True)
    results = jb.run(deck(), AXLES, {"table": CASES}, quantities=BOTH, at=0.4, solver=solver).squeeze()
    # Van der Pol's term goes on raising the vibration long after the train has left.
    expected = np.array([by_scipy(*row, periods=40 if row[3] else 6) for row in zip(*CASES.values(), strict=True)])
    assert expected[3, 0] > 1.1 * by_scipy(0.01, 0, 0, 3e5, periods=2)[0]
    for name, exact, tolerance in zip(BOTH, expected.T, (0.002, 0.01), strict=True):
        close(results[name], exact, tolerance)
        assert (abs(results[name] - exact) < 3 * results[f"{name}_error"] + 0.02 * tolerance * exact).all()


@jax.jit
def may_come(bridge, peaks):
    """From a deflection of 1 mm in each mode."""
    case = Case(bridge, AXLES, np.array([0.4]))
    crossing = prepare(system_of(case), Settings(), peaks_of(case, ["displacement"]))
    return peak_may_come(crossing, jnp.full(2, 1e-3 * MASS**0.5), jnp.zeros(2), peaks)


@pytest.mark.parametrize(
    ("values", "peak", "followed"),
    [
        ({"drag": 2e6}, 1.0, False),
        ({"feed": 3e5}, 1.0, True),
        ({"feed": 1e4}, 1.0, False),
        ({"ratio": 0, "friction": 1e3}, 1e-4, True),
        ({"ratio": 0}, 1e-4, False),
    ],
)
def test_free_vibration_is_followed_while_it_may_grow_or_beat(values, peak, followed):
    with jax.enable_x64(True):
        assert may_come(deck(**values), np.array([peak])) == followed


def spring(force, shapes=lambda x: np.ones(1)):
    def equations(stiffness=1e7):
        return jb.Structure(
            length=20, mass=1e5, damping=1e3, stiffness=stiffness, shapes=shapes, wavenumber=0.1, nonlinear_force=force
        )

    return jb.bridge_model(equations)()


def key(bridge):
    return fingerprint(Job.build(bridge, AXLES))


def test_saved_work_follows_the_function_and_its_globals(monkeypatch):
    before = key(deck())
    assert key(deck()) == before == key(pickle.loads(pickle.dumps(deck())))
    monkeypatch.setitem(globals(), "SMOOTHING", 2e-3)
    assert key(deck()) != before
    forces = [lambda q: q**3, lambda q: q**5, lambda q, v: q**3, lambda q, v: v**3, lambda q, v: q * v**2]
    assert len({key(spring(each)) for each in forces}) == len(forces)
    assert key(spring(forces[3])) == key(spring(lambda x, rate: rate**3))


def test_an_argument_with_a_default_is_not_taken_for_the_velocity():
    assert spring(lambda q, k=2.0: k * q).structure().force_at(3.0, 5.0) == 6
    assert spring(jax.jit(lambda q, v: q * v)).structure().force_at(3.0, 5.0) == 15


def test_arguments_become_parameters():
    @jb.bridge_model(span="m")
    def kind(span, modes: int = 3, masses=(1, 2), stiff=True, extra=None): ...

    bridge = kind(span="2400 cm")
    assert (bridge.span, bridge.modes, bridge.masses.tolist(), bridge.stiff, bridge.extra) == (
        24,
        3,
        [1, 2],
        True,
        None,
    )
    assert [name for name in ("span", "modes", "stiff") if kind.parameters[name].traced] == ["span"]
    with pytest.raises(jb.InputError, match="span: 'kind' needs it"):
        kind().validate()
    with pytest.raises(jb.InputError, match=r"friction: -1\.0 is not allowed"):
        deck(friction=-1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jb.bridge_model(lambda span: 0, spam="m"), "Did you mean 'span'"),
        (lambda: jb.bridge_model(lambda span: 0, span=24), "24 is not a unit"),
        (lambda: jb.bridge_model(lambda damper_mass: 0), "already use this name"),
        (lambda: jb.bridge_model(lambda **values: 0), "cannot be given by name"),
        (lambda: jb.run(jb.bridge_model(lambda: {})(), AXLES), "it returns a dict"),
        (lambda: jb.run(spring(lambda q, v, t: v), AXLES), r"nonlinear_force: it takes the arguments \(q, v, t\)"),
        (lambda: jb.run(spring(lambda q: q @ jnp.ones(5)), AXLES), "it raises TypeError"),
        (lambda: jb.run(spring(None, np.ones(2)), AXLES), "shapes: it is a ndarray"),
        (lambda: jb.run(jb.bridge_model(lambda: jb.Structure(span=1))(), AXLES), "unexpected keyword argument 'span'"),
        (lambda: jb.run(spring(lambda q, v: np.tanh(v)), AXLES), "jax.numpy in place of numpy"),
        (lambda: jb.run(spring(lambda q, v: v[0], lambda x: x * np.ones(2)), AXLES), "a force for each coordinate"),
    ],
)
def test_a_faulty_function_is_refused(make, message):
    with pytest.raises(jb.InputError, match=message):
        make()

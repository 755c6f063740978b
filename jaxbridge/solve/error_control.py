"""Error control: solve the whole crossing again with half the step, until the peaks can be trusted.

A run is accepted on either of two grounds:

1. The method's own estimate of its error is small enough.
2. The run agrees with the one before it. For a method of order 2 or more, the error that is left is at most a third of
   the change (Richardson's estimate: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
   section II.4).

The second holds only once the step is short enough for the order to show, and two coarse runs can agree by chance.
`_agree` has three guards against that. The margins come from thousands of random crossings, and
tests/test_error_control.py keeps the hard ones.

If the user asks for an error estimate, one more run follows the accepted one, and their difference is reported.
If the user also fixes the step, the first run is the answer, and it is compared with that last run.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import in_large_loop
from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Outcome, Request, Status

# Two runs agree if they differ by at most this share of the allowed error.
_AGREEMENT = 0.5
# An error estimate of more than this many times the allowed error marks a run as coarse.
_COARSE = 10
# Gradients may change by this fraction between runs, which is several times the error that is left in them.
_GRADIENT_AGREEMENT = 0.03
# A gradient near zero never agrees in relative terms, so gradients alone cause at most this many halvings.
_GRADIENT_HALVINGS = 2
# A mode too small to change a peak may still change its gradient. So with gradients, a method that damps modes away
# must bring its error estimate down to this share of the allowed error.
_GRADIENT_ERROR_SHARE = 0.3


class Control(NamedTuple):
    """How the runs of a method are judged."""

    # How often the step may be halved before a case is given up. With none, the first run is accepted.
    halvings: int
    # A run is accepted alone if its error estimate is within this share of the allowed error.
    accepted_share: float = 0.2
    # For a method that damps away the modes that its step does not resolve: the least factor by which a halving cuts
    # the error estimate once they are resolved.
    least_error_ratio: float | None = None
    # Whether every run counts as coarse, because the method has no error estimate of its own.
    always_coarse: bool = False
    # Whether the first run is the answer, as with the user's own step. The later runs then only measure its error.
    keep_first: bool = False
    # Whether a small error estimate is reason enough to accept a run.
    trusts_estimate: bool = True


class Run(NamedTuple):
    """One solution of the crossing. The arrays are by quantity and position."""

    values: Array
    times: Array
    # The error that the promised accuracy allows in `values`, and the method's own estimate of that error.
    allowed_error: Array
    error_estimate: Array
    # See `Peaks.segment_sum`. Two runs agree only if theirs differ by at most `allowed_sum_change`.
    segment_sum: Array
    allowed_sum_change: Array
    # With a leading axis over the parameters.
    gradients: Array
    status: Array


class _Loop(NamedTuple):
    # Into how many parts the next run cuts each step.
    subdivisions: Array
    # The latest run, until one is accepted; from then on that one.
    answer: Run
    # The change in the values between the last two runs.
    change: Array
    gradient_halvings_left: Array
    # Whether `answer` is final, even as a failure. If its error is measured, the loop finishes one run later.
    accepted: Array
    finished: Array
    # Only with `keep_first`: the first run, and the values of the last.
    first: Run | None
    last_values: Array | None


def with_gradients(solve: Callable[[Array], Run], size: int) -> Run:
    """A run and its gradients, by forward mode. `solve(changes)` adds the changes to `size` parameters, and solves."""
    if not size:
        return solve(jnp.zeros(0))

    def values_and_run(changes: Array) -> tuple[Array, Run]:
        return (run := solve(changes)).values, run

    def along(direction: Array) -> tuple[Run, Array]:
        _, slope, run = jax.jvp(values_and_run, (jnp.zeros(size),), (direction,), has_aux=True)
        return run, slope

    if size == 1:
        run, slope = along(jnp.ones(1))
        return run._replace(gradients=slope[None])
    run, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size))
    return run._replace(gradients=slopes)


def refine(
    solve: Callable[[Array], Run], shape: tuple[int, int, int], control: Control, measure_error: bool
) -> tuple[Run, Array]:
    """The first run that can be trusted. With `measure_error`, also its difference from one more, finer run.

    `solve(subdivisions)` cuts each step into that many parts. `shape` counts the parameters, quantities and positions.
    """
    zeros = jnp.zeros(shape[1:])
    if not control.halvings and not measure_error:
        return solve(jnp.ones(())), zeros

    def halve(loop: _Loop) -> _Loop:
        new = solve(loop.subdivisions)
        judged = _judge(loop, new, control, measure_error)
        if loop.first is None:
            return judged
        return judged._replace(first=_select(loop.subdivisions == 1, new, loop.first), last_values=new.values)

    # The loop starts from a run that has failed, so the first real run has nothing to agree with.
    blank, no = Run(*[zeros] * 6, jnp.zeros(shape), jnp.int32(Status.NOT_CONVERGED)), jnp.bool_(False)  # type: ignore[call-arg]
    kept = (blank, zeros) if control.keep_first else (None, None)
    start = _Loop(jnp.ones(()), blank, zeros, jnp.int32(_GRADIENT_HALVINGS), no, no, *kept)
    end = jax.lax.while_loop(lambda loop: ~loop.finished, halve, start)
    if end.first is None:
        return end.answer, end.change
    converged = (end.answer.status == Status.OK) & jnp.isfinite(end.change)
    return end.first, jnp.where(converged, jnp.abs(end.first.values - end.last_values), jnp.nan)


def _judge(loop: _Loop, new: Run, control: Control, measure_error: bool) -> _Loop:
    """The state of the loop after a new run."""
    old, solved = loop.answer, new.status == Status.OK
    accurate = new.error_estimate <= control.accepted_share * new.allowed_error
    agreed = _agree(old, new, loop.change, accurate, control)
    trusted_alone = jnp.all(accurate) & solved & control.trusts_estimate
    gradients_unsettled = jnp.any(jnp.abs(new.gradients - old.gradients) > _GRADIENT_AGREEMENT * jnp.abs(new.gradients))
    if control.least_error_ratio is not None and len(new.gradients):
        gradients_unsettled |= jnp.any(_exceeds(new, _GRADIENT_ERROR_SHARE))
        # The error estimate says nothing of the gradients, so this method always needs a second run to compare them.
        trusted_alone = jnp.bool_(False)

    # When the step cannot be halved again, the run is final. It fails unless it is trusted on one of the two grounds.
    last = (loop.subdivisions >= 2**control.halvings) | (new.status == Status.TOO_MANY_STEPS)
    if control.halvings:
        given_up = last & solved & ~agreed & ~trusted_alone
        new = new._replace(status=jnp.where(given_up, jnp.int32(Status.NOT_CONVERGED), new.status))
    settled = agreed & ~(gradients_unsettled & (loop.gradient_halvings_left > 0))
    accepted = loop.accepted | trusted_alone | settled | last
    return loop._replace(
        subdivisions=in_large_loop(2 * loop.subdivisions),
        answer=_select(loop.accepted, old, new),
        change=jnp.where(new.status == Status.OK, jnp.abs(new.values - old.values), jnp.nan),
        gradient_halvings_left=loop.gradient_halvings_left - agreed,
        accepted=accepted,
        finished=loop.accepted if measure_error else accepted,
    )


def _agree(old: Run, new: Run, earlier_change: Array, accurate: Array, control: Control) -> Array:
    """Whether two successive runs agree, and not by chance.

    `earlier_change` is that between `old` and the run before it. `accurate` is where `new` has a small error estimate.
    """
    close = jnp.abs(new.values - old.values) <= _AGREEMENT * new.allowed_error
    # One peak may agree by chance, but not a sum over all the segments too.
    close &= jnp.abs(new.segment_sum - old.segment_sum) <= new.allowed_sum_change
    # The error of coarse runs may pass through a maximum between two steps, so the run before them must be close too.
    close &= ~(control.always_coarse | _exceeds(new, _COARSE)) | (earlier_change <= new.allowed_error)
    if control.least_error_ratio is not None:
        # Both runs may have damped away the same mode. Then the error estimate falls more slowly than it should.
        close &= accurate | (old.error_estimate >= control.least_error_ratio * new.error_estimate)
    return jnp.all(close) & (old.status == Status.OK) & (new.status == Status.OK)


def _exceeds(run: Run, multiple: float) -> Array:
    """Where the run has an error estimate, and it is over this multiple of the allowed error."""
    return jnp.isfinite(run.error_estimate) & (run.error_estimate > multiple * run.allowed_error)


def _select(condition: Array, if_true: Run, if_false: Run) -> Run:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)


def outcome(answer: Run, errors: Array, names: list[str], request: Request, undefined: Array = False) -> Outcome:
    """The results by the `names` of their quantities. They are NaN if the run failed, and where `undefined`."""

    def by_name(values: Array, wanted: bool = True) -> dict[str, Array]:
        values = jnp.where((answer.status != Status.OK) | undefined, jnp.nan, values)
        return {name: values[..., i, :] for i, name in enumerate(names) if wanted and name in request.quantities}

    # The peaks also include any quantity that was not asked for, but is needed for a warning.
    every_peak = dict(zip(names, jnp.where(answer.status == Status.OK, answer.values, jnp.nan), strict=True))
    return Outcome(
        peaks=every_peak | by_name(answer.values),
        times=by_name(answer.times),
        errors=by_name(errors, request.solver.error_estimate),
        gradients=by_name(answer.gradients, len(answer.gradients) > 0),
        status=answer.status,
    )

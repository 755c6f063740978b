"""Error control: solve the whole crossing again with half the step, until the results can be trusted.

A run is accepted on either of two grounds:

1. The method's own estimate of its error is small enough.
2. The run agrees with the one before it. For a method of order 2 or more, the error that is left is at most a third of
   the change (Richardson's estimate: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
   section II.4).

The second holds only once the step is short enough for the order to show, and two coarse runs can agree by chance.
`_runs_agree` has three guards against that. The margins come from thousands of random crossings, and
tests/solve/test_error_control.py keeps the hard ones.

If the user asks for an error estimate, one more run follows the accepted one, and their difference is reported.
If the user also fixes the step, the first run is the answer, and it is compared with that last run.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import in_large_loop
from jaxbridge.backend.interruption import not_interrupted
from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.request import Status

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

Details = TypeVar("Details")
Tree = TypeVar("Tree")


class Control(NamedTuple):
    """How the runs of a method are judged."""

    # How often the step may be halved before a case is given up. With none, the first run is accepted.
    halvings: int
    # A run is accepted alone if its error estimate is within this share of the allowed error.
    accepted_share: float = 0.2
    # For a method that damps away the modes that its step does not resolve: the least factor by which a halving cuts
    # the error estimate once they are resolved. None for any other method.
    least_error_ratio: float | None = None
    # Whether three runs in a row must always agree, because the error may fall unevenly from one to the next.
    needs_three_runs: bool = False
    # Whether the first run is the answer, as with the user's own step. The later runs then only measure its error.
    keep_first: bool = False
    # Whether a small error estimate is reason enough to accept a run.
    trusts_estimate: bool = True


class Run(NamedTuple, Generic[Details]):
    """One solution of the crossing."""

    # The results whose error is controlled: peaks by quantity and position, or signals by time and row.
    values: Array
    # What else is saved with them, such as the times of the peaks.
    details: Details
    # The error that the promised accuracy allows in `values`, and the method's own estimate of that error, which is
    # infinite if it has none.
    allowed_error: Array
    error_estimate: Array
    # A checksum of the signal: its size in each segment, added up. Two runs agree only if their sums are close too.
    segment_sum: Array
    allowed_sum_change: Array
    status: Scalar
    # Of `values`, with a leading axis over the parameters.
    gradients: Array | None = None


class _Refinement(NamedTuple, Generic[Details]):
    """The state of the loop over the runs."""

    # Into how many parts the next run cuts each step.
    subdivisions: Scalar
    # The latest run, until one is accepted; from then on that one.
    answer: Run[Details]
    # The change in the values between the last two runs.
    change: Array
    gradient_halvings_left: Scalar
    # Whether `answer` is final, even as a failure. If its error is measured, the loop finishes one run later.
    accepted: Scalar
    finished: Scalar
    # Only with `keep_first`: the first run, and the values of the last.
    first: Run[Details] | None = None
    last_values: Array | None = None


def with_gradients(run_with: Callable[[Array], Run[Details]], size: int) -> Run[Details]:
    """A run and its gradients, by forward mode. `run_with(changes)` adds the changes to `size` parameters first."""
    if not size:
        return run_with(jnp.zeros(0))

    def values_and_run(changes: Array) -> tuple[Array, Run[Details]]:
        run = run_with(changes)
        return run.values, run

    def along(direction: Array) -> tuple[Run[Details], Array]:
        _, slope, run = jax.jvp(values_and_run, (jnp.zeros(size),), (direction,), has_aux=True)
        return run, slope

    if size == 1:
        run, slope = along(jnp.ones(1))
        return run._replace(gradients=slope[None])
    run, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size))
    return run._replace(gradients=slopes)


def refine(
    run_with: Callable[[Scalar], Run[Details]], control: Control, measure_error: bool
) -> tuple[Run[Details], Array]:
    """The first run that can be trusted, and the change in its values from the run that it was last compared with.

    Args:
        run_with: Solves the crossing with each step cut into the given number of parts.
        control: How the runs are judged.
        measure_error: Whether to make one more, finer run, so that the change estimates the error.
    """
    if not control.halvings and not measure_error:
        only = run_with(jnp.ones(()))
        return only, jnp.zeros_like(only.values)
    # With `jit`, one trace gives both the shapes of a run and the body of the loop.
    traced = jax.jit(run_with)

    def halve(loop: _Refinement[Details]) -> _Refinement[Details]:
        new = traced(loop.subdivisions)
        judged = _judge(loop, new, control, measure_error)
        if loop.first is None:
            return judged
        return judged._replace(first=select(loop.subdivisions == 1, new, loop.first), last_values=new.values)

    # The loop starts from a run that has failed, so the first real run has nothing to agree with.
    zeros = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), traced.eval_shape(jnp.ones(())))
    failed = zeros._replace(status=jnp.int32(Status.NOT_CONVERGED))
    start = _Refinement(
        subdivisions=jnp.ones(()),
        answer=failed,
        change=zeros.values,
        gradient_halvings_left=jnp.int32(_GRADIENT_HALVINGS),
        accepted=jnp.bool_(False),
        finished=jnp.bool_(False),
    )
    if control.keep_first:
        start = start._replace(first=failed, last_values=zeros.values)
    end = jax.lax.while_loop(lambda loop: ~loop.finished & not_interrupted(loop.subdivisions), halve, start)
    if end.first is None or end.last_values is None:
        return end.answer, end.change
    converged = (end.answer.status == Status.OK) & jnp.isfinite(end.change)
    return end.first, jnp.where(converged, jnp.abs(end.first.values - end.last_values), jnp.nan)


def _judge(
    loop: _Refinement[Details], new: Run[Details], control: Control, measure_error: bool
) -> _Refinement[Details]:
    """The state of the loop after a new run."""
    old, solved = loop.answer, new.status == Status.OK
    agreed = _runs_agree(old, new, loop.change, control)
    trusted_alone = solved & _is_trusted_alone(new, control)
    wait_for_gradients = _gradients_unsettled(old, new, control) & (loop.gradient_halvings_left > 0)

    # No shorter step can mend a run that has too many steps already, or shapes that are not smooth.
    hopeless = (new.status == Status.TOO_MANY_STEPS) | (new.status == Status.NOT_SMOOTH)
    last_chance = (loop.subdivisions >= 2**control.halvings) | hopeless
    if control.halvings:
        given_up = last_chance & solved & ~agreed & ~trusted_alone
        new = new._replace(status=jnp.where(given_up, jnp.int32(Status.NOT_CONVERGED), new.status))
    was_accepted = loop.accepted
    now_accepted = was_accepted | trusted_alone | (agreed & ~wait_for_gradients) | last_chance
    return loop._replace(
        subdivisions=in_large_loop(2 * loop.subdivisions),
        answer=select(was_accepted, old, new),
        change=jnp.where(new.status == Status.OK, jnp.abs(new.values - old.values), jnp.nan),
        # Only the halvings that follow an agreement of the values are made for the gradients' sake.
        gradient_halvings_left=loop.gradient_halvings_left - jnp.where(agreed, 1, 0).astype(jnp.int32),
        accepted=now_accepted,
        finished=was_accepted if measure_error else now_accepted,
    )


def _is_trusted_alone(run: Run[Details], control: Control) -> Scalar:
    """Whether the run's own estimate is enough to accept it. It does not cover gradients of modes damped away."""
    may_hide_gradients = control.least_error_ratio is not None and run.gradients is not None
    if may_hide_gradients or not control.trusts_estimate:
        return jnp.bool_(False)
    return jnp.all(_has_small_estimate(run, control))


def _runs_agree(old: Run[Details], new: Run[Details], earlier_change: Array, control: Control) -> Scalar:
    """Whether two runs agree well enough to accept the newer. `earlier_change` is from the run before to `old`."""
    values_agree = jnp.abs(new.values - old.values) <= _AGREEMENT * new.allowed_error

    # First guard: one peak may agree by chance, but not a sum over all the segments too.
    sums_agree = jnp.abs(new.segment_sum - old.segment_sum) <= new.allowed_sum_change

    # Second guard: the error of coarse runs may pass through a maximum between two steps, and so be the same in both.
    # Where the runs are coarse, the one before them must therefore be close too.
    coarse = _estimate_exceeds(new, _COARSE) | control.needs_three_runs
    earlier_agrees = ~coarse | (earlier_change <= new.allowed_error)

    # Third guard: both runs may have damped away the same mode. The error estimate then falls too slowly.
    estimate_falls = jnp.bool_(True)
    if control.least_error_ratio is not None:
        at_full_order = old.error_estimate >= control.least_error_ratio * new.error_estimate
        estimate_falls = at_full_order | _has_small_estimate(new, control)

    both_solved = (old.status == Status.OK) & (new.status == Status.OK)
    return both_solved & jnp.all(values_agree & sums_agree & earlier_agrees & estimate_falls)


def _gradients_unsettled(old: Run[Details], new: Run[Details], control: Control) -> Scalar:
    if new.gradients is None or old.gradients is None:
        return jnp.bool_(False)
    changed = jnp.any(jnp.abs(new.gradients - old.gradients) > _GRADIENT_AGREEMENT * jnp.abs(new.gradients))
    if control.least_error_ratio is None:
        return changed
    return changed | jnp.any(_estimate_exceeds(new, _GRADIENT_ERROR_SHARE))


def _has_small_estimate(run: Run[Details], control: Control) -> Array:
    return run.error_estimate <= control.accepted_share * run.allowed_error


def _estimate_exceeds(run: Run[Details], multiple: float) -> Array:
    """Where the run has an error estimate, and it is over this multiple of the allowed error."""
    return jnp.isfinite(run.error_estimate) & (run.error_estimate > multiple * run.allowed_error)


def select(condition: Scalar, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)

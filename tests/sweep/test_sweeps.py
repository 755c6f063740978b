import numpy as np
import pytest
from support import BEAM, BOTH, SPEEDS, TRAIN, close, sweep

import jaxbridge as jb
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.blocks import CPU, gpu_layout
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plan import Plan

pytestmark = pytest.mark.slow


def test_a_case_alone_equals_that_case_in_a_sweep():
    grid = jb.run(BEAM, TRAIN, {"axle_count": [2, 6], "speed": SPEEDS[::-1], "span": [31, 24]}, quantities=BOTH)
    assert grid.displacement.dims == ("axle_count", "speed", "span", "at")
    for count, speed, span in [(2, 30, 31), (6, 75, 24)]:
        alone = (
            jb.crossing(BEAM.replace(span=span), TRAIN.replace(axle_count=6, speed=speed), quantities=BOTH)
            if count == 6
            else sweep(BEAM.replace(span=span), TRAIN.replace(axle_count=2)).sel(speed=speed)
        )
        for name in BOTH:
            close(grid[name].sel(axle_count=count, speed=speed, span=span), alone[name], 1e-9)


@pytest.mark.parametrize("layout", [CPU, gpu_layout(8e9, fused=False)], ids=["cpu", "gpu"])
def test_every_case_is_planned_exactly_once(layout):
    random = np.random.default_rng(5)
    for _ in range(10):
        axes = {
            "modes": [1, 2],
            "speed": random.permutation(random.integers(1, 150)) + 1.0,
            "span": np.arange(random.integers(1, 9)) + 9.0,
        }
        axes["camber"] = [0.0, [0.1, 0.2], 0.1]
        job = Job.build(
            BEAM,
            TRAIN,
            read_axes(
                {str(key): axes[key] for key in random.permutation(list(axes))}, BEAM.parameters | TRAIN.parameters
            ),
        )
        plan = Plan(job, layout)
        assert np.array_equal(np.sort(np.concatenate([plan.cases(task) for task in plan.tasks()])), np.arange(job.size))


def test_ranges_land_on_round_numbers():
    (axis,) = read_axes({"span": {"start": "100 mm", "stop": 0.7, "step": 0.1}}, BEAM.parameters)
    assert axis.labels.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_a_table_is_one_axis_and_its_names_stay_text_in_plots(tmp_path):
    (tmp_path / "bridges.csv").write_text("name,span,EI\n_first $\\oops$,24,2.5e10\nsecond,31,4e10\n")
    found = jb.run(BEAM, TRAIN, {"table": tmp_path / "bridges.csv", "speed": SPEEDS}, quantities=BOTH)
    close(found.displacement.sel(row="second"), sweep(BEAM.replace(span=31, EI=4e10)).displacement, 1e-9)
    assert found.span.dims == ("row",)
    legend = jb.plot(found, tmp_path)["displacement"].axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["_first $\\oops$", "second"]


def test_plots_suit_the_shape_of_the_sweep():
    found = jb.run(BEAM, TRAIN, {"span": np.linspace(20, 30, 11), "EI": [2e10, 3e10], "speed": SPEEDS}, quantities=BOTH)

    def drawn(results):
        return jb.plot(results)["displacement"].axes[0]

    close(drawn(found).collections[0].get_array(), 1e3 * found.displacement.max("EI"), 1e-12)
    assert "worst over EI" in drawn(found).get_title("right")
    assert len(drawn(found.isel(span=0)).get_legend().texts) == 2
    marks = [line.get_xdata()[0] for line in drawn(sweep()).lines[1:]]
    close(marks, [74.002, 37.001], 1e-4)
    assert len(drawn(found.isel(span=0, EI=0, speed=0)).patches) == 1


def test_models_are_immutable_and_refuse_unknown_keywords():
    with pytest.raises(AttributeError, match="replace"):
        BEAM.span = 3
    with pytest.raises(jb.InputError, match="Did you mean 'span'"):
        jb.Beam(spam=3)


def test_every_public_name_exists():
    assert all(getattr(jb, name) is not None for name in jb.__all__)

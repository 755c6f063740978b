"""Sweeps over distributions. The statistics are tested on made-up results, for which closed forms exist."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import BEAM, ROOT, STUDY, TRAIN, cli, close, read_csv

import jaxbridge as jb
from jaxbridge.core.parameters import Real
from jaxbridge.study.statistics_files import write_statistics_csv
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.distributions import Distribution
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.sampling import METHODS, Sampling
from jaxbridge.uncertainty import estimators

DECLARED = jb.Beam.parameters | jb.Forces.parameters
FREE = {name: Real(name=name, unit="1", meaning="") for name in "xyz"}
MASS = {"distribution": "normal", "mean": "11 t/m", "cov": "5 %"}
# Ishigami's function with a = 7 and b = 0.1: the variances from x, from y, and from x and z together.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225])
FIRST, TOTAL = PARTS * [1, 1, 0] / PARTS.sum(), (PARTS + np.array([PARTS[2], 0, 0])) / PARTS.sum()


def ishigami(x, y, z):
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def drawn(distribution, names="xyz", **samples):
    (axis,) = read_axes(dict.fromkeys(names, distribution) | {"samples": samples}, FREE)
    return axis


def made_up(axis, values, failed=False, worst="largest"):
    """Results with `values` by speed and sample."""
    values = np.atleast_2d(values)
    failed, about = np.broadcast_to(failed, values.shape), {"units": "m", "role": "quantity", "worst": worst}
    variables = {
        "q": (("speed", "sample", "at"), np.where(failed, np.nan, values)[..., None], about),
        "status": (("speed", "sample"), failed.astype(np.int8)),
    }
    coords = {"sample": ("sample", axis.labels, axis.sampling.attrs()), "speed": 1.0 + np.arange(len(values))}
    return xr.Dataset(variables, coords | {"at": [0.5]})


def test_a_std_without_the_unit_of_its_mean_is_warned_of():
    with pytest.warns(jb.PlausibilityWarning, match="std 18 is tiny"):
        Distribution.read(jb.Forces.parameters["axle_load"], {"distribution": "normal", "mean": "180 kN", "std": 18})


@pytest.mark.parametrize("kind", ["normal", "lognormal", "uniform", "gumbel", "weibull", "gamma", "beta"])
@pytest.mark.parametrize("spread", [{"cov": "12 %"}, {"std": "1320 kg/m"}])
def test_a_named_distribution_has_the_stated_mean_and_spread(kind, spread):
    spec = {"distribution": kind, "mean": "11 t/m", **spread} | ({"min": 8e3, "max": 20e3} if kind == "beta" else {})
    frozen = Distribution.read(DECLARED["mass_per_length"], spec).frozen
    close([frozen.mean(), frozen.std()], [11e3, 1320], 1e-9)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"distribution": "normal", "mean": 1, "std": 2, "min": 0, "max": 5}, stats.truncnorm(-0.5, 2, 1, 2)),
        ({"distribution": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
        ({"distribution": "lognormal", "median": 3, "cov": 0.5}, stats.lognorm(np.log(1.25) ** 0.5, scale=3)),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    ],
)
def test_quantiles_are_those_of_scipy(spec, expected):
    levels = np.linspace(0.01, 0.99, 9)
    close(Distribution.read(FREE["x"], spec).values(levels), expected.ppf(levels), 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_samples_follow_their_seed_and_fill_their_strata(method):
    first, again, other = (drawn(stats.uniform(), count=256, method=method, seed=s).columns["y"] for s in (1, 1, 2))
    assert np.array_equal(first, again) and len(set(first) | set(other)) == 512
    strata = np.sort((16 * first).astype(int).reshape(16, 16))
    assert (strata == np.arange(16)).all() == (method != "random")


def test_a_count_takes_whole_values_with_both_ends():
    (axis,) = read_axes({"axle_count": {"distribution": "uniform", "min": 1, "max": 4}, "samples": 64}, DECLARED)
    assert np.bincount(axis.columns["axle_count"]).tolist() == [0, 16, 16, 16, 16]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"mass_per_length": MASS | {"cov": 0.4}}, "0.62 % of the distribution is impossible.*above 0.*lognormal"),
        ({"damping_ratio": stats.norm(0.01, 0.005)}, "2.3 % of the distribution is impossible"),
        ({"damper_position": stats.uniform(0.5, 1)}, "50 % of the distribution is impossible"),
        ({"axle_count": stats.uniform(2, 5)}, "must be a whole number.*discrete"),
        ({"EI": stats.lognorm}, "not one distribution"),
        ({"EI": stats.norm([1, 2], 0.1)}, "not one distribution"),
        ({"EI": stats.norm(1, -1)}, "not one distribution"),
        ({"train": MASS}, "has no distribution"),
        ({"span": MASS}, "span.mean: 't/m' cannot be converted"),
        ({"mass_per_length": MASS | {"std": 500}}, "incomplete or says too much"),
        ({"mass_per_length": MASS | {"sd": 500}}, "Did you mean 'std'"),
        ({"mass_per_length": {"mean": 1, "cov": 0.1}}, "distribution: it is missing"),
        ({"mass_per_length": MASS | {"min": 9, "max": 13}}, "leave almost nothing"),
        ({"mass_per_length": MASS, "samples": None}, "the count is missing"),
        ({"mass_per_length": MASS, "samples": {"count": 1000, "method": "sobol"}}, "Give 512 or 1024"),
        ({"mass_per_length": MASS, "samples": 10**8, "span": {"start": 1, "stop": 2, "num": 9}}, "the limit is"),
        ({"span": [20, 30]}, "no parameter has a distribution"),
    ],
)
def test_a_faulty_distribution_is_refused(sweep, message):
    with pytest.raises(jb.InputError, match=message):
        read_axes({"samples": 100} | sweep, DECLARED)


def test_a_cov_in_per_cent_without_its_sign_is_warned_of():
    with pytest.warns(jb.PlausibilityWarning, match='Did you mean "5 %"'):
        read_axes({"EI": {"distribution": "lognormal", "mean": 1e10, "cov": 5}, "samples": 8}, DECLARED)


def test_a_sample_whose_values_are_impossible_together_is_named():
    bridge = jb.read_study(ROOT / "configs" / "curved_beam.toml").bridge.replace(angle=None, radius=None)
    sweep = {"span": stats.uniform(20, 11.6), "radius": stats.uniform(9.9, 3), "samples": 4000}
    with pytest.raises(jb.InputError, match=r"in sample \d+ of the distributions, the beam turns through"):
        Job.build(bridge, TRAIN.replace(speed=30), read_axes(sweep, bridge.parameters))


def test_a_check_takes_no_distributions():
    with pytest.raises(jb.InputError, match="a check takes no distributions"):
        sweep = {"mass_per_length": MASS, "samples": 8}
        jb.check(BEAM, sweep=sweep, material="steel", track="ballasted", line_speed=70)


def test_statistics_by_speed_and_of_the_worst_match_closed_forms():
    axis = drawn(stats.norm(), "xy", count=2**14, method="sobol")
    found = jb.statistics(made_up(axis, list(axis.columns.values())), limits={"q": "1500 mm"}, percentiles=["5 %", 95])
    close(found.q_percentile, [stats.norm.ppf([0.05, 0.95])] * 2, 0.01)
    close(found.worst_q_percentile, stats.norm.ppf(np.sqrt([0.05, 0.95])), 0.02)
    close([found.worst_q_mean, found.worst_q_std], [np.pi**-0.5, (1 - 1 / np.pi) ** 0.5], 0.005)
    for name, exact in (("q", stats.norm.sf(1.5)), ("worst_q", 1 - stats.norm.cdf(1.5) ** 2)):
        low, high = found[f"{name}_probability_low"], found[f"{name}_probability_high"]
        # Random samples would give an interval of 0.008 or more.
        assert ((low < exact) & (exact < high) & (high - low < 0.004)).all()


def test_the_worst_contact_force_is_the_least():
    axis = drawn(stats.uniform(), "xy", count=4096)
    found = jb.statistics(made_up(axis, list(axis.columns.values()), worst="least"), limits={"q": 0.1})
    close([found.worst_q_probability, found.worst_q_mean], [0.19, 1 / 3], 0.03)


@pytest.mark.parametrize("count", [0, 3, 100])
def test_random_samples_get_the_exact_binomial_interval(count):
    found = estimators.probability(np.arange(100) < count, Sampling(("x",), 100, "random"), 0.9)
    np.testing.assert_allclose(found[1:], stats.binomtest(count, 100).proportion_ci(0.9), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_say(method):
    axes = [drawn(stats.uniform(), count=512, method=method, seed=seed, sobol_indices=True) for seed in range(200)]
    (x, y, z), sampling = (np.array([axis.columns[name] for axis in axes]) for name in "xyz"), axes[0].sampling
    # 95 % of 200 trials has a standard error of 1.5 %.
    for exact in (0.0005, 0.004, 0.0315, 0.1, 0.5, 0.99):
        for events in (x < exact, stats.norm.ppf([x, y, z]).sum(axis=0) < stats.norm.ppf(exact, scale=3**0.5)):
            _, low, high = estimators.probability(events[:, :512], sampling, 0.95)
            assert np.mean((low <= exact) & (exact <= high)) >= 0.92, exact
    indices = estimators.sobol_indices(ishigami(*(np.pi * (2 * each - 1) for each in (x, y, z))), sampling, 0.95)
    for (_, low, high), exact in zip(indices, (FIRST, TOTAL), strict=True):
        assert 0.92 <= np.mean((low <= exact) & (exact <= high)) <= 0.98


def test_sobol_indices_of_ishigamis_function():
    axis = drawn(stats.uniform(-np.pi, 2 * np.pi), count=2**14, method="sobol", sobol_indices=True)
    values = ishigami(**axis.columns)
    found = jb.statistics(made_up(axis, [1e6 + values, 0 * values + 0.1]))
    np.testing.assert_allclose([found.worst_q_first_order, found.worst_q_total_order], [FIRST, TOTAL], atol=0.02)
    a, b, *mixed = values.reshape(5, 1, -1)
    scipy = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=2**14)
    np.testing.assert_allclose(found.q_first_order[0, 0], scipy.first_order, atol=1e-8)
    assert found.q_total_order[1].isnull().all()


def test_failed_samples_count_as_the_worst_and_widen_the_interval(tmp_path):
    axis = drawn(stats.uniform(), "x", count=100, method="random")
    values, failed = np.tile(np.arange(100.0), (2, 1)), np.zeros((2, 100), bool)
    failed[1, [0, 1, 99]] = True
    with pytest.warns(jb.StudyWarning, match="3 of 200 cases failed"):
        found = jb.statistics(made_up(axis, values, failed), limits={"q": 89.5}, percentiles=[50, 99]).squeeze()
    assert found.failed.values.tolist() == [0, 3] and found.q_probability.values.tolist() == [0.1, 0.12]
    # Sample 99 passes the limit at the speed at which it did not fail.
    ends = stats.binomtest(10, 100).proportion_ci().low, stats.binomtest(12, 100).proportion_ci().high
    close([found.worst_q_probability_low, found.worst_q_probability_high], ends, 1e-9)
    np.testing.assert_equal([*found.worst_q_percentile.values, float(found.worst_q_mean)], [51.5, np.nan, np.nan])
    assert "3 failed" in jb.plot(found)["q_distribution"].axes[0].get_title("right").replace("\n", " ")
    write_statistics_csv(tmp_path, found)
    assert read_csv(tmp_path / "worst_statistics.csv")[0]["worst_failed"] == "3"


def test_named_cases_are_drawn_apart_at_their_percentiles():
    axis = drawn(stats.uniform(), "x", count=21)
    results = made_up(axis, np.outer([1, 2], np.arange(21.0))).rename(speed="train").assign_coords(train=["A", "$B$"])
    (axes,) = jb.plot(results)["q"].axes
    assert [each.get_text() for each in axes.get_xticklabels()] == ["A", "$B$"]
    assert [each[:, 1].tolist() for each in axes.collections[0].get_segments()] == [[1, 19], [2, 38]]


def test_a_value_that_is_undefined_is_not_a_failure_and_a_subset_of_the_samples_is_refused():
    axis = drawn(stats.uniform(), "x", count=16)
    results = made_up(axis, [np.arange(16.0), np.full(16, np.nan)])
    with warnings.catch_warnings(action="error"):
        found = jb.statistics(results, limits={"q": 11.5})
    assert found.worst_q_probability == 0.25 and found.q_probability[1].isnull()
    assert jb.statistics(results.isel(speed=0, at=0)).worst_q_mean == 7.5
    with pytest.raises(jb.InputError, match="samples were removed"):
        jb.statistics(results.isel(sample=slice(8)))


@pytest.mark.slow
def test_the_command_gives_the_statistics_of_a_random_load_and_resumes(study, tmp_path, quick_compile):
    """Deflection is proportional to the load, so each statistic follows from that of the load."""
    load = 'axle_load = { distribution = "lognormal", mean = "270 kN", cov = "10 %" }\nsamples = 256\n[output]'
    path = study(STUDY, ('axle_load = "270 kN"', ""), ("[output]", load), (', "acceleration"', ""))
    results = jb.read_study(path).run(checkpoint=tmp_path / "saved")
    per_load = (results.displacement / results.axle_load).squeeze()
    close(per_load.min("sample"), per_load.max("sample"), 1e-9)
    frozen = stats.lognorm(np.log(1.01) ** 0.5, scale=270e3 / 1.01**0.5)
    assert jb.read_study(path).run(checkpoint=tmp_path / "saved").encoding["resumed"] == 4096
    reseeded = study(path.read_text(), ("samples = 256", "samples = { count = 256, seed = 1 }"), name="other.toml")
    assert jb.read_study(reseeded).run(checkpoint=tmp_path / "saved").encoding["resumed"] == 0
    limit = float(per_load.max()) * frozen.isf(0.2)
    path.write_text(f"{path.read_text()}\n[statistics]\nlimits = {{ displacement = {limit} }}")
    done = cli("run", path, "--out", tmp_path / "out")
    assert done.exit_code == 0 and "256 Latin hypercube samples" in done.output and "probability above" in done.output
    (worst,) = read_csv(tmp_path / "out" / "worst_statistics.csv")
    low, high = (float(worst[f"worst_displacement_probability_{end}"]) for end in ("low", "high"))
    assert 0.17 < low < 0.2 < high < 0.23 and len(read_csv(tmp_path / "out" / "statistics.csv")) == 16
    stored = jb.statistics(xr.load_dataset(tmp_path / "out" / "results.nc"))
    close(stored.worst_displacement_mean, float(per_load.max()) * 270e3, 0.005)
    assert (tmp_path / "out" / "displacement_distribution.png").exists()

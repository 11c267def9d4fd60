"""Scores and derivatives against ensembles that are simulated directly."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from sized_runs import STEPS, sized
from support import run_engine, stepped

from sdtr.analyses.interpolation import Interpolation, log_curves
from sdtr.engines import new_engine
from sdtr.engines.experiment import Experiment, size_experiment
from sdtr.engines.tally import STAY_COUNTS, from_limbs
from sdtr.model import Model
from sdtr.stats import reweighting
from sdtr.stats.curves import curve_resamples, group_sums
from sdtr.stats.jackknife import error, leave_one_out, value
from sdtr.stats.status import NoEstimateError

# Quick generations, and a waiting rule short enough to end realizations that would go on.
FAST = stepped(D=0.15, decay=0.4, mu=2.5, nu=0.3, w=0.5, w_ds=0.4, w_dr=0.4)
TIMES = [4, 8, 16]


def deviation(first, second):
    """The largest, in standard errors, between the resamples of independent ensembles."""
    apart = abs(value(first) - value(second)) / np.hypot(error(first), error(second))
    return float((apart.to_dataarray() if isinstance(apart, xr.Dataset) else apart).max())


@cache
def timed(model, count, scores=False):
    return *run_engine(model, count, t_max=16, t_wait=5, scores=scores), count


def raw_curves(experiment, tally, count):
    raw = group_sums(experiment, tally, count)
    return raw.merge(reweighting.score_sums(experiment, tally)) if experiment.scores else raw


def curves_miss_by(dt, along="w"):
    """The derivative against a central difference."""
    model, step = FAST.replace(dt=dt), 0.06

    def log_curves(shift):
        others = {"w_ts": 0.2 - shift / 2, "w_tr": 0.2 - shift / 2} if along == "emission" else {}
        ensemble = timed(model.replace(w=model.w + shift, **others), 30_000)
        return np.log(curve_resamples(raw_curves(*ensemble)).sel(t=TIMES))

    slopes = reweighting.log_derivatives(raw_curves(*timed(model, 30_000, True)), along)
    return deviation(slopes.sel(t=TIMES), (log_curves(step) - log_curves(-step)) / (2 * step))


def size_resamples(raw):
    here, onward = raw.isel(s=slice(-1)), raw.shift(s=-1).isel(s=slice(-1))
    reached = leave_one_out(here["group_reached"])
    hazard = 1 - leave_one_out(onward["group_reached"]) / reached
    lost = leave_one_out(here["group_lost_emission_score"])
    kept = leave_one_out(onward["group_reached_emission_score"])
    return xr.Dataset({"hazard": hazard, "d_loss": ((1 - hazard) * lost - hazard * kept) / reached})


def sizes_miss_by(dt):
    model, step = FAST.replace(dt=dt), 0.05

    def resamples(shift):
        share = 1 - shift / model.w_silent  # keeps the rate out of T
        rates = {"w": model.w + shift, "w_ts": share * model.w_ts, "w_tr": share * model.w_tr}
        return size_resamples(reweighting.size_sums(*sized(model.replace(**rates), 16, 60_000)[:2]))

    difference = (resamples(step)["hazard"] - resamples(-step)["hazard"]) / (2 * step)
    return deviation(resamples(0)["d_loss"], difference)


@STEPS
@pytest.mark.parametrize("miss_by", [curves_miss_by, sizes_miss_by])
def test_derivatives_agree_with_direct_ensembles(miss_by, dt):
    assert miss_by(dt) < 4


def test_the_derivative_at_a_fixed_rate_out_of_t_agrees_too():
    assert curves_miss_by(0.5, "emission") < 4


@pytest.mark.parametrize(  # in continuous time the score along w has no term in the stays
    ("miss_by", "along", "dropped", "dt"),
    [
        *((curves_miss_by, "w", name, 0.5) for name in STAY_COUNTS),
        *((curves_miss_by, "w", name, 0) for name in ("waits", "emissions")),
        *((sizes_miss_by, "emission", name, 0.5) for name in ("stays", "emissions")),
    ],
)
def test_dropping_a_term_of_the_weight_is_caught(monkeypatch, miss_by, along, dropped, dt):
    whole, kept = reweighting.coefficients, np.array(STAY_COUNTS) != dropped

    def coefficients(experiment):
        return whole(experiment)._replace(**{along: getattr(whole(experiment), along) * kept})

    monkeypatch.setattr(reweighting, "coefficients", coefficients)
    assert miss_by(dt) > 6


@STEPS
def test_curves_that_are_carried_to_one_w_agree(dt):
    """Both are carried to the middle, where their errors of second order cancel."""
    raws = [raw_curves(*timed(FAST.replace(dt=dt, w=w), 45_000, True)) for w in (0.5, 0.56)]
    direct = [curve_resamples(raw).sel(t=TIMES) for raw in raws]
    low, high = (np.exp(0.03 * reweighting.log_derivatives(raw)) for raw in raws)
    assert deviation(direct[0] * low, direct[1] / high) < 4
    assert deviation(*direct) > 10


@pytest.mark.long
def test_the_errors_of_derivatives_cover_the_value_of_a_far_larger_ensemble():
    model, count, curves, sizes = FAST.replace(dt=0.5), 1600, [], []
    for seed in range(100, 200):
        ensemble = run_engine(model, count, t_max=16, scores=True, seed=seed)
        curves.append(raw_curves(*ensemble, count))
        experiment = size_experiment(model, 16, seed)
        tally = new_engine(experiment).run(0, count)[1]
        sizes.append(reweighting.size_sums(experiment, tally))
    for raws, derive in (
        (curves, lambda raw: reweighting.log_derivatives(raw).sel(t=TIMES).to_dataarray()),
        (sizes, lambda raw: size_resamples(raw)["d_loss"].sel(s=[2, 4, 8])),
    ):
        raw = xr.concat(raws, "seed")
        each, pooled = derive(raw), value(derive(raw.sum("seed")))
        pulls = (value(each) - pooled) / error(each)
        assert 0.91 < (abs(pulls) < 2).mean() < 0.98
        assert abs(pulls.mean("seed")).max() < 0.3


def test_a_shift_that_degrades_the_weights_is_refused():
    model = FAST.replace(dt=0.5)
    raw = raw_curves(*timed(model, 30_000, True)).expand_dims(w=[model.w])
    limits = reweighting.largest_shift(raw).squeeze("w")
    near = Interpolation.of(raw, log_curves(raw, model), model, model.w)
    near.require(model.w - 0.99 * float(limits.min()), "w_c")
    with pytest.raises(NoEstimateError, match="lies beyond the ensembles"):
        near.require(model.w - 1.01 * float(limits.min()), "w_c")
    assert limits.sel(t=8) > 1.01 * limits.sel(t=16)


@STEPS
def test_the_score_has_mean_zero_and_the_variance_that_the_stays_give(dt):
    experiment = size_experiment(FAST.replace(dt=dt), 16)
    engine, scores, fisher = new_engine(experiment), [], 0
    for start in range(0, 3200, 32):  # one realization in each group
        counts = from_limbs(engine.run(start, start + 32)[1]["sizes"])
        final = counts[:, -1, 1:4] + counts[:, :, 6:].sum(axis=1)
        scores.extend(final @ reweighting.coefficients(experiment).w)
        fisher += (final @ reweighting.coefficients(experiment).fisher).sum() / 3200
    assert abs(np.mean(scores)) < 4 * np.sqrt(fisher / 3200)
    assert np.var(scores) == pytest.approx(fisher, rel=0.12)


@STEPS
def test_scores_leave_the_ensemble_as_it_was(dt):
    (plain, without), (scored, tally) = (
        run_engine(Model(dt=dt), 50, t_max=200, scores=scores) for scores in (False, True)
    )
    assert scored.key != plain.key
    for name, array in without.items():
        np.testing.assert_array_equal(tally[name], array)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"w": 0}, {"scores": True}, "a rate to the state that emits"),
        ({"power": 2}, {"scores": True}, "event engine"),
        ({}, {"size_limit": 12}, "power of two"),
        ({}, {"size_limit": 8, "per_realization": True}, "sizes alone"),
    ],
)
def test_what_cannot_be_reweighted_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        Experiment(model=stepped(**model), t_max=10, **options)

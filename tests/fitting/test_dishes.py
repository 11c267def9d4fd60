"""Data as laboratories make them give the right answer, or a status that says why not."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import sdtr as run

import sdtr
from benchmarks import laboratory_cases as cases
from benchmarks.laboratory_cases import MU, PLAQUE, QUIET, rows_of


def fitted(rows, estimate=MU, model=PLAQUE, **options):
    return sdtr.fit(model, rows, estimate, **QUIET | options)


@pytest.fixture(scope="module")
def counts():
    return np.array([row["value"] for row in cases.dishes_of([1] * 16, [48], 1)])


@pytest.fixture(scope="module")
def of_the_mean(counts):
    return fitted(rows_of([counts.mean()], [48], replicates=16))


@pytest.mark.xdist_group("dishes")
@pytest.mark.parametrize("label", ["dish", "sample"])
def test_sixteen_dishes_give_what_their_mean_gives(label, counts, of_the_mean):
    rows = pd.DataFrame({"time": 48, "n_removed": counts, label: [*"abcdefghijklmnop"]})
    fit = fitted(rows)
    assert (fit["status"], fit["dof"]) == ("converged", 15)
    assert abs(fit["mu"] - of_the_mean["mu"]) < 0.3 * of_the_mean["mu_se"]
    excess = max(1, counts.std(ddof=1) / (4 * of_the_mean["value_se"].item()))
    assert fit["mu_se"] / of_the_mean["mu_se"] == pytest.approx(excess, rel=0.2)


@pytest.mark.xdist_group("dishes")
def test_dishes_that_scatter_more_than_the_model_s_set_the_noise(counts, of_the_mean):
    model_s = 4 * of_the_mean["value_se"].item()
    wide = counts.mean() + 3 * model_s * (counts - counts.mean()) / counts.std(ddof=1)
    fit = fitted(rows_of(wide, [48] * 16))
    assert fit["status"] == "converged"
    assert abs(fit["residual"].mean()) < 0.3
    assert 0.7 < fit["residual"].std() < 1.3
    assert fit["scatter"][0] == pytest.approx(3 * model_s)
    assert fit["predicted_scatter"][0] == pytest.approx(model_s, rel=0.15)
    assert fit["mu_se"] / of_the_mean["mu_se"] == pytest.approx(3, rel=0.25)
    assert "data/model" in sdtr.plot(fit).axes[-1].get_ylabel()


@pytest.mark.long
def test_rows_that_differ_under_one_condition_are_a_poor_fit_that_names_its_row():
    Path("data.csv").write_text(
        "group,observable,t,value,se\ncontrol,n_removed,48,40,1\n"
        "control,n_removed,48,41,1\ndrug,n_removed,48,100,1\n"
    )
    fit = fitted("data.csv")
    assert (fit["status"], fit["dof"]) == ("poor_fit", 2)
    assert fit["chi2"] == pytest.approx(3 * np.var([40, 41, 100]), rel=0.01)
    assert "data.csv, row 4 misses most" in fit["message"].item()
    assert abs(fit["residual"]).idxmax() == 4


def test_fresh_dishes_need_no_sample():
    fit = fitted(rows_of([44, 60.17, 68, 74.83, 72.5, 66.33], replicates=6))
    assert fit["status"] == "converged"
    assert fit["mu_low"] < 1 < fit["mu_high"]
    assert fit["mu_se"] < 0.08


def test_a_start_without_an_error_is_no_obstacle():
    fit = fitted([*rows_of([0], [0], se=0), *rows_of([75], [48], se=2)])
    assert (fit["status"], fit["residual"][0]) == ("converged", 0)
    assert fit["mu_low"] < 1 < fit["mu_high"]


@pytest.mark.thorough
def test_rings_are_found_by_their_labels_under_each_condition():
    rows = []
    for radius in (2, 8):
        model = PLAQUE.replace(irradiated_radius=radius)
        rings = sdtr.simulate(model, times=[12], realizations=6, observe="profile", **QUIET)
        ring = rings["fraction"].sel(t=12, state="R").sel(distance=radius + 1, method="bfill")
        at = {"irradiated_radius": radius, "t": 12, "state": "R", "distance": ring.distance.item()}
        rows.append(at | {"fraction": ring.item(), "replicates": 6})
    fit = fitted(rows, observe="profile")
    assert fit["status"] == "converged"
    assert abs(fit["mu"] - 1) < 2.5 * fit["mu_se"] < 0.6


@pytest.mark.long
def test_both_solutions_are_shown():
    fit = fitted(cases.ring_rows(0.1), cases.WIDE_D, cases.SPREAD, observe=cases.RING)
    assert fit["status"] == "several_solutions"
    assert fit["solution_median"].values.ravel() == pytest.approx([19, 0.34], rel=0.12)
    assert fit["solution_weight"].values == pytest.approx([0.6, 0.4], abs=0.12)
    assert (fit["draws"] < 1).mean() == pytest.approx(fit["solution_weight"][1].item(), abs=0.05)


def test_rates_at_which_no_dish_gives_the_data_are_not_drawn():
    fit = fitted(rows_of([341], [30], replicates=3), model=cases.OUTBREAK)
    assert fit["draws"].min() > 0.5
    assert (fit["status"], "far from normal" in fit["message"].item()) == ("unresolved", True)


def took_off(events, model):
    size = (events.after == 3).sum()
    return size if size > 6 else np.nan


@pytest.mark.long
def test_replicates_count_the_dishes_that_were_averaged():
    model, options = cases.OUTBREAK.replace(mu=1.2), {"observe": took_off, "t_max": 8}
    each = sdtr.simulate(model, realizations=4000, per_realization=True, **options, **QUIET)
    sizes = each["each_took_off"].dropna("realization").values
    assert 0.15 < sizes.size / 4000 < 0.4
    row = {"observable": "took_off", "value": sizes.mean(), "replicates": 100}
    fit = fitted([row], {"mu": (0.8, 2)}, model, budget=4, **options)
    # Counting all dishes would double it. Over seeds it scatters by 7%, about 0.88.
    assert fit["value_se"].item() == pytest.approx(sizes.std() / 10, rel=0.3)


def test_a_band_holds_only_what_a_realization_can_give():
    """Nearly all of these 60 trees are removed."""
    grove = sdtr.Model(D=3, decay=1, nu=1, w=1, mask=np.ones((6, 10)))
    fit = fitted(rows_of([57], [60], replicates=1), {"mu": (1, 30)}, grove)
    assert 55 <= fit["predicted_high"] <= 60


@pytest.mark.long
def test_each_strain_has_its_own_rate_and_predicts_with_it():
    truths = {"WR": 1, "<b>$x": 0.5}
    each = (
        pd.DataFrame(cases.dishes_of([mu] * 10, [12, 48], seed)).assign(strain=name)
        for seed, (name, mu) in enumerate(truths.items())
    )
    pd.concat(each).to_excel("data.xlsx", index=False)
    model = ["--D", 0.5, "--decay", 0.1, "--w", 0.05, "--medium", 2, "--irradiated-radius", 3]
    rates = ["--estimate", "mu", 0.1, 3, "--estimate", "nu", 0.02, 1, "--per", "mu", "strain"]
    found = json.loads(run("fit", "data.xlsx", *model, *rates, "--json", "--out", "fit.nc").stdout)
    assert found["dof"] == 37
    assert found["nu_low"] < 0.2 < found["nu_high"]
    for name, mu in truths.items():
        assert abs(found["mu"][name] - mu) < 2.5 * found["mu_se"][name] < 0.45
    draws = xr.load_dataset("fit.nc")["draws"][:20]
    later = sdtr.sweep(PLAQUE, points=draws, times=[24, 48], realizations=10, **QUIET)
    lines = sdtr.plot(later, "n_removed").axes[0].lines
    means = later["n_removed"].sel(t=48).groupby("strain").mean().to_series()
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx(means[[*truths]].tolist())


@pytest.mark.xdist_group("dishes")
def test_a_sweep_over_draws_is_drawn_as_one_band(of_the_mean):
    later = sdtr.sweep(
        PLAQUE, points=of_the_mean["draws"][:40], times=[48], **QUIET, realizations=4
    )
    (band,) = sdtr.plot(later, "n_removed").axes[0].collections
    x, y = band.get_paths()[0].vertices.T
    ends = np.quantile(later["n_removed"].sel(t=48), [0.025, 0.975])
    assert np.unique(y[x == 48]) == pytest.approx(ends)


@pytest.mark.long
def test_a_plaque_is_fitted_for_three_rates_of_which_one_is_its_delay():
    fit = cases.fitted_plaques(seed=102)
    assert fit["status"] == "converged"
    for name, truth in cases.PLAQUE_TRUTH.items():
        assert abs(fit[name] - truth) < 3 * fit[f"{name}_se"]
        assert fit[f"{name}_high"] - fit[f"{name}_low"] < 0.5 * truth

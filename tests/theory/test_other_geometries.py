"""Theory in a tissue and in a dish."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdtr
from sdtr import Model
from sdtr.model.percolation import TISSUE
from sdtr.paper.published import published
from sdtr.stats.notation import from_compact
from sdtr.theory.mean_field import diffusive, simple

QUIET = {"progress": False}


def test_the_exponents_of_three_dimensions():
    found = [getattr(TISSUE, n) for n in ("tau", "sigma", "theta", "delta", "z_sp", "nu_parallel")]
    assert found == pytest.approx([2.18908, 0.4522, 0.4873, 0.3468, 1.4539, 1.2056], abs=1e-4)


@given(D=st.floats(1e-3, 10), decay=st.floats(0.01, 1), layers=st.integers(1, 12))
def test_mean_field_theory_in_a_dish_solves_the_steady_layers(D, decay, layers):
    """The unknowns are the signal's lifetimes in each layer, and on the emitter as D and as S."""
    model = Model(D=D, decay=decay, medium=layers, dt=0, dilution=0.2)
    chain = np.eye(layers + 1, k=1) + np.eye(layers + 1, k=-1)
    on_cells = np.linalg.inv(decay * np.eye(layers + 1) + D * (np.diag(chain.sum(0)) - chain))[0, 0]
    at_home = 1 / (decay + 5 * D)
    recovered = model.w_ds * at_home / (decay + 5 * D + model.w_d)
    assert simple(model) == pytest.approx(0.8 * decay * on_cells)
    assert diffusive(model) == pytest.approx(decay * (0.8 * (on_cells - at_home) + recovered))


def test_mean_field_theory_in_the_limits():
    assert sdtr.mft(Model(dimension=3)) == pytest.approx(sdtr.mft(Model(D=0.03)))
    assert sdtr.mft(Model(medium="inf")) == pytest.approx(sdtr.mft(Model(medium=200)))
    assert sdtr.mft(Model(D="inf", medium=1)) == pytest.approx(sdtr.mft(Model(D="inf", mu=0.25)))
    assert set(sdtr.mft(Model(D="inf", medium="inf")).values()) == {None}
    assert set(sdtr.mft(Model(mask=[[1, 1, 0]], tile=True)).values()) == {None}
    at_most = sdtr.mft(Model(medium="inf"), vary="D")["D_c_simple"]
    assert sdtr.mft(Model(medium="inf", D=at_most, dt=0))["w_c_simple"] == pytest.approx(Model().w)


def test_bonds_on_the_cubic_lattice():
    limit = published().parameters
    model = Model(**limit["site_bond"] | {"w_tr": 0, "dimension": 3})
    expected = -math.log1p(-from_compact(limit["cubic_bond_threshold"])[0]) / model.D
    found = sdtr.find_critical(model, 0.004 * expected, vary="mu", **QUIET)
    assert found.status == "converged"
    assert abs(found.value - expected) < 3 * found.value_se


def test_a_uniform_signal_is_shared_with_the_medium():
    found = sdtr.find_critical(Model(D="inf", medium=2, dt=0), 0.002, **QUIET)
    assert abs(found.w_c - 0.4 / (10 / 3 - 1)) < 3 * found.w_c_se
    assert sdtr.find_critical(Model(D="inf", medium="inf"), **QUIET).status == "no_transition"

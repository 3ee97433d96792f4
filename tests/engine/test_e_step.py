"""EM's E-step, in loops and in tiles, in singles and in doubles."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.engine import EStep, compile_circuit, compile_for_em, e_step
from pipeline.engine.layout import A_CLEARED, B_CLEARED, BLOCKS, S_LIST
from pipeline.experiments.simulate.paper import random20
from pipeline.model import MISSING, Dataset, Network
from pipeline.model.draw import random_tables
from tests import extreme
from tests.oracle import expectations, small_network, with_gaps


def many_tables(network, count):
    return np.array([random_tables(network, np.random.default_rng(seed)).theta for seed in range(count)])


def e_step_of(network, data, *, tiled, threads=1):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(e_step, "_LEAST_TILED_OPERATION", 0)
        patch.setattr(e_step, "_LEAST_TILED_TERMS", 0 if tiled else np.inf)
        return EStep(compile_for_em(network, data, threads=threads), np.full(network.n_cells, 0.5))


@given(st.integers(0, 10_000), st.integers(1, 6), st.sampled_from([0, 0.3, 0.7, 1]), st.booleans())
def test_it_equals_enumeration(seed, nodes, missing, tiled):
    network = small_network(seed, nodes, most_states=7)
    data = with_gaps(network, seed, rows=6, missing=missing, weighted=True)
    theta = many_tables(network, 2)
    step = e_step_of(network, data, tiled=tiled)
    exact = step.run(theta)
    rough = step.run(theta, rough=True)
    log_likelihood, counts = expectations(network, data, theta[1])
    assert exact.log_likelihood[1] == pytest.approx(log_likelihood, abs=1e-10)
    assert exact.log_prior[1] == pytest.approx(0.5 * np.log(theta[1]).sum())
    np.testing.assert_allclose(exact.counts[1], counts, rtol=1e-10)
    np.testing.assert_array_equal(step.logs(theta), exact[:2])
    assert np.abs(rough.log_likelihood - exact.log_likelihood).max() <= step.noise
    np.testing.assert_allclose(rough.counts[1], counts, rtol=1e-5)


def test_large_products_in_blocks_equal_the_plain_loops():
    network = random20(np.random.default_rng(7))
    circuit = compile_circuit(network, with_gaps(network, 0, rows=40, missing=0.75), prune=False)
    theta = many_tables(network, 3)
    step = EStep(circuit, np.ones(network.n_cells))
    products = step._tiles.products
    assert (products[:, S_LIST] - products[:, BLOCKS] > 1).any()
    assert products[:, A_CLEARED].any() and products[:, B_CLEARED].any()
    log_likelihood, counts = circuit.expect(theta)
    found = step.run(theta)
    np.testing.assert_allclose(found.log_likelihood, log_likelihood, rtol=1e-13)
    np.testing.assert_allclose(found.counts, counts, rtol=1e-12)


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(extreme.SHAPES), st.sampled_from([-1, -30, -300]), st.booleans())
def test_what_underflows_runs_again_in_more_range(seed, shape, power, tiled):
    network, data = extreme.extreme_case(seed, shape, power, 0.002)
    log_likelihood = np.array([extreme.enumerate_row(network, row)[1] for row in data.values]) @ data.weights
    step = e_step_of(network, data, tiled=tiled)
    for rough, relative, absolute in ((False, 1e-8, 1e-100), (True, 1e-4, 1e-7)):
        found = step.run(network.theta[None], rough=rough)
        assert found.log_likelihood[0] == pytest.approx(log_likelihood, rel=relative, abs=relative)
        np.testing.assert_allclose(found.counts[0], extreme.enumerate_counts(network, data), relative, absolute)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("rough", [False, True])
def test_no_bit_depends_on_neighbours_that_underflow_on_lanes_or_on_threads(monkeypatch, tiled, rough):
    monkeypatch.setattr(e_step, "_MOST_IN_A_SPAN", 8)
    monkeypatch.setattr("pipeline.engine.circuit._SPAN_TERMS", 8)
    children = [f"c{child}" for child in range(60)]
    network = Network(dict.fromkeys(["root", *children], ("a", "b")), dict.fromkeys(children, ("root",)))
    rng = np.random.default_rng(0)
    values = (rng.random((40, 61)) < rng.random((40, 1))).astype(int)
    values[:, 0] = values[::2, 1] = MISSING
    data = Dataset(network, values)
    rare = 10.0 ** -rng.choice([0.3, 1, 9], 35)  # The rows of a restart need singles, doubles or powers of two.
    theta = np.array([network.normalise(np.tile([p, 1], 121) * (1 + rng.random(network.n_cells))) for p in rare])
    together = e_step_of(network, data, tiled=tiled, threads=2).run(theta, rough=rough)
    step = e_step_of(network, data, tiled=tiled)
    for restart in range(len(theta)):
        for own, shared in zip(step.run(theta[[restart]], rough=rough), together, strict=True):
            np.testing.assert_array_equal(own[0], shared[restart])
    log_likelihood, counts = compile_circuit(network, data, prune=False).expect(theta)
    np.testing.assert_allclose(together.log_likelihood, log_likelihood, rtol=1e-7)
    np.testing.assert_allclose(together.counts, counts, rtol=1e-4, atol=1e-7)


def test_subnormal_numbers_are_kept_again_after_singles():
    network = small_network(0)
    e_step_of(network, with_gaps(network, 0), tiled=True).run(network.theta[None], rough=True)
    assert np.float64(1e-300) * 1e-10 > 0


PROGRAM = """\
import benchmarks, hashlib, numpy as np
from tests.engine.test_e_step import *
network = random20(np.random.default_rng(7))
step = e_step_of(network, with_gaps(network, 0, rows=40, missing=0.75), tiled=True)
found = [part for rough in (False, True) for part in step.run(many_tables(network, 11), rough=rough)]
print(e_step.VECTOR_BYTES, hashlib.sha256(b"".join(part.tobytes() for part in found)).hexdigest())
"""


@pytest.mark.manual
@pytest.mark.skipif(e_step.VECTOR_BYTES < 64, reason="needs a CPU with AVX-512")
def test_avx2_and_avx512_give_the_same_bits():
    wide, narrow = (
        subprocess.check_output([sys.executable, "-c", PROGRAM], env=os.environ | {"BNSWEEP_NO_AVX512": flag}).split()
        for flag in ("", "1")
    )
    assert (wide[0], narrow[0]) == (b"64", b"32")
    assert wide[1] == narrow[1]

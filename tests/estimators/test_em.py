import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.engine.arithmetic import BLOCK_CELLS
from pipeline.estimators import em
from pipeline.estimators.em import em_step, free_pseudo_counts, prior_term, run_em, squarem, starting_tables, textbook
from pipeline.estimators.options import EMOptions
from pipeline.estimators.priors import pseudo_counts
from pipeline.estimators.problem import Candidates, Problem
from pipeline.experiments.simulate.paper import random20
from pipeline.formats import builtin_network
from pipeline.model import MISSING, Dataset, InputError, Network
from pipeline.model.draw import random_tables
from tests.oracle import expectations, small_network, with_gaps


@given(st.integers(0, 10_000), st.sampled_from(["bdeu:1", "count:0.5", "none"]), st.booleans())
def test_the_score_never_falls(seed, prior, accelerate):
    network = small_network(seed)
    problem = Problem(network, with_gaps(network, seed, rows=30, weighted=True), fixed=["v0"][: seed % 2])
    step = em_step(problem, prior, prune=accelerate)
    theta = starting_tables(problem, "random", range(5))
    ascent = squarem(problem, step, theta, 1000) if accelerate else textbook(step, theta)
    scores = [next(ascent)[1]] + [ascent.send(slice(None))[1] for _ in range(25)]
    assert np.diff(scores, axis=0).min() > -1e-9


def test_em_equals_em_by_enumeration_and_stops_where_it_does():
    network = small_network(1)
    problem = Problem(network, with_gaps(network, 1, rows=40))
    result = run_em(problem, EMOptions(restarts=3))
    alpha = np.repeat(1 / np.diff(network.offsets), np.diff(network.offsets))
    for restart, theta in enumerate(starting_tables(problem, "random", range(3))):
        previous = np.inf
        steps = 0
        while True:
            log_likelihood, counts = expectations(network, problem.data, theta)
            score = log_likelihood + alpha @ np.log(theta)
            if abs(score - previous) <= 1e-3 * abs(score):
                break
            theta = network.normalise(counts + alpha)
            previous = score
            steps += 1
        assert result.iterations[restart] == steps > 2
        assert (result.score[restart], result.log_likelihood[restart]) == pytest.approx((score, log_likelihood))
        assert result.entropy[restart] == pytest.approx(-theta @ np.log(theta))
        assert log_likelihood + prior_term(theta, free_pseudo_counts(problem, "bdeu:1")) == pytest.approx(score)
        np.testing.assert_allclose(result.theta[restart], theta, atol=1e-10)


@pytest.mark.parametrize("accelerate", [False, True])
def test_a_restart_does_not_depend_on_its_batch(accelerate):
    network = builtin_network("asia")
    problem = Problem(network, with_gaps(network, 0, rows=100))
    options = EMOptions(tol=1e-6, accelerate=accelerate)
    together = run_em(problem, options)
    alone = Candidates.concatenate([run_em(problem, options, [restart]) for restart in reversed(range(30))])
    assert len(set(together.iterations)) > 1
    np.testing.assert_array_equal(alone.theta, together.theta)
    np.testing.assert_array_equal(alone.score, together.score)


def test_acceleration_reaches_the_same_score_in_fewer_steps():
    network = builtin_network("alarm")
    problem = Problem(network, with_gaps(network, 0, rows=500, missing=0.4))
    plain, fast = (run_em(problem, EMOptions(start="given", tol=1e-11, accelerate=a)) for a in (False, True))
    assert fast.score[0] == pytest.approx(plain.score[0], rel=1e-4)
    assert fast.iterations[0] < plain.iterations[0] / 2


@pytest.mark.parametrize("accelerate", [False, True])
def test_the_limit_on_iterations_is_kept_and_reported(accelerate):
    network = builtin_network("asia")
    options = EMOptions(restarts=2, tol=0, max_iter=8, accelerate=accelerate)
    result = run_em(Problem(network, with_gaps(network, 0, rows=100)), options)
    assert result.iterations.tolist() == [8, 8]
    assert not result.converged.any()


def test_a_row_that_a_fixed_table_rules_out_is_named():
    network = Network({"A": ["x", "y"], "B": ["x", "y"]}, {"B": ["A"]}, {"A": [0.5, 0.5], "B": [[1, 0], [1, 0]]})
    with pytest.raises(InputError, match="row 2 is impossible"):
        run_em(Problem(network, Dataset(network, [[0, 0], [MISSING, 1]]), fixed=["B"]), EMOptions())


def test_priors_by_node_and_from_given_tables():
    network = Network({"A": ["x", "y"], "B": ["x", "y"]}, {"B": ["A"]}, {"A": [0.8, 0.2], "B": [[0.5, 0.5], [1, 0]]})
    np.testing.assert_allclose(pseudo_counts(network, "given:10"), [8, 2, 4, 4, 2, 0])
    np.testing.assert_allclose(pseudo_counts(network, {"A": "count:3"}), [3, 3, 0.25, 0.25, 0.25, 0.25])
    np.testing.assert_allclose(pseudo_counts(network, {"B": "bdeu:8", "*": "none"}), [0, 0, 2, 2, 2, 2])
    with pytest.raises(InputError, match="not bdeu:ESS"):
        pseudo_counts(network, "count:-1")


@pytest.fixture
def alarm_problem():
    network = builtin_network("alarm")
    return Problem(network, with_gaps(network, 0, rows=150, missing=0.4))


def in_doubles(problem, options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(em, "_LEAST_ROUGH_TERMS", np.inf)
        return run_em(problem, options)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_rough_steps_stop_where_exact_ones_do_and_report_exact_scores(alarm_problem, tol):
    options = EMOptions(restarts=5, tol=tol)
    found = run_em(alarm_problem, options)
    exact = in_doubles(alarm_problem, options)
    assert found.converged.all()
    np.testing.assert_array_equal(found.iterations, exact.iterations)
    assert 0 < np.abs(found.theta - exact.theta).max() < 1e-3
    np.testing.assert_allclose(alarm_problem.network.row_sums(found.theta[0]), 1, rtol=1e-14)
    np.testing.assert_allclose(found.log_likelihood, alarm_problem.expected_counts(found.theta)[1], rtol=1e-13)


@pytest.mark.parametrize("options", [{"tol": 0.0, "max_iter": 5}, {"prior": "none"}])
def test_no_step_is_rough_without_a_tolerance_or_a_prior(alarm_problem, options):
    options = EMOptions(restarts=2, **options)
    np.testing.assert_array_equal(run_em(alarm_problem, options).theta, in_doubles(alarm_problem, options).theta)


@pytest.mark.parametrize("max_iter", [10_000, 100])
def test_rough_leaps_finish_in_doubles_whatever_their_batch(monkeypatch, alarm_problem, max_iter):
    monkeypatch.setattr(em, "_LEAST_ROUGH_TERMS_TO_LEAP", 0)
    options = EMOptions(restarts=18, tol=1e-12, max_iter=max_iter, accelerate=True)
    together = run_em(alarm_problem, options)
    alone = Candidates.concatenate([run_em(alarm_problem, options, [restart]) for restart in range(18)])
    for name, column in vars(together).items():
        np.testing.assert_array_equal(getattr(alone, name), column)
    assert (together.iterations <= max_iter).all()
    assert (together.iterations[~together.converged] == max_iter).all()
    one_more = em_step(alarm_problem, options.prior, prune=True)
    gain = one_more(one_more(together.theta).following).score - together.score
    assert together.converged.any() and gain[together.converged].max() < 1e-8


@pytest.mark.parametrize("options", [{}, {"max_iter": 1}, {"max_iter": 4}, {"tol": 1e-8}, {"start": "dirichlet:0.05"}])
def test_the_steps_that_the_engine_takes_by_itself_change_no_bit(alarm_problem, options):
    options = EMOptions(restarts=20, **options)
    together = run_em(alarm_problem, options)
    halves = Candidates.concatenate([run_em(alarm_problem, options, half) for half in (range(10), range(10, 20))])
    for name, column in vars(together).items():
        np.testing.assert_array_equal(getattr(halves, name), column)


def test_where_much_is_missing_the_first_steps_are_exact_whatever_the_batch():
    network = random20(np.random.default_rng(0))
    problem = Problem(network, with_gaps(network, 0, rows=100, missing=0.65))
    first_steps = EMOptions(restarts=3, max_iter=10)
    np.testing.assert_array_equal(run_em(problem, first_steps).theta, in_doubles(problem, first_steps).theta)
    options = EMOptions(restarts=18)
    together = run_em(problem, options)
    assert 0 < np.abs(together.score - in_doubles(problem, options).score).max() < 5e-5
    np.testing.assert_array_equal(run_em(problem, options, [17]).theta[0], together.theta[17])


def test_large_cpts_take_the_same_steps_in_blocks_on_any_number_of_threads():
    names = [f"x{node}" for node in range(9)]
    structure = Network(dict.fromkeys(names, tuple("abcde")), dict.fromkeys(names[4:], names[:4]))
    network = random_tables(structure, np.random.default_rng(0))
    assert network.n_cells > BLOCK_CELLS
    data = with_gaps(network, 0, rows=300, missing=0.4)
    steps = [em_step(Problem(network, data, threads=threads), "count:1", prune=True) for threads in (1, 3)]
    alone, shared = (step(network.theta[None]) for step in steps)
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)
    log_likelihood, counts = Problem(network, data).circuit().expect(network.theta[None])
    np.testing.assert_allclose(alone.score, log_likelihood + np.log(network.theta).sum(), rtol=1e-12)
    np.testing.assert_allclose(alone.following, network.normalise(counts + 1), rtol=1e-12)

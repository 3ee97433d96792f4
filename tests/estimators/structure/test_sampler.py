"""The score and the chains over graphs, against enumeration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import pipeline as bn
from pipeline.estimators.options import StructureOptions
from pipeline.estimators.structure import choice, members
from pipeline.estimators.structure.rows import rows_for_chains
from pipeline.estimators.structure.rules import rules_of
from pipeline.estimators.structure.scores import as_sets, gains_of_arcs, new_scorer
from pipeline.model import Dataset
from pipeline.model.graphs import as_matrix, covered_turns, with_parents
from tests.graph_oracle import arc_probabilities, four_nodes, log_likelihood_of_family, shares_of
from tests.oracle import joint, small_network, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")


@given(st.integers(0, 10**6))
def test_the_gain_of_an_arc_is_the_difference_of_two_marginal_likelihoods(seed):
    network = small_network(seed, nodes=4, most_states=3)
    values = with_gaps(network, seed, rows=60, missing=0).values
    rows = rows_for_chains(network, Dataset(network, values))
    rules = rules_of(network, StructureOptions())
    scorer = new_scorer(rows, network.cards, rules, rows.observed.astype(np.uint16), np.random.default_rng(0))
    gains = np.zeros((4, 4))
    graph = [
        [parent for parent in own[:2] if rules.allowed[child, parent]] for child, own in enumerate(network.parents)
    ]
    gains_of_arcs(scorer, as_sets(graph, 5), rules.allowed, gains)

    def score(*family):
        counts = np.zeros(network.cards[list(family)])
        np.add.at(counts, tuple(values[:, family].T), 1)
        return logsumexp(log_likelihood_of_family(counts[None], shares_of(values[:, family[-1]], counts.shape[-1])))

    for child, parent in np.argwhere(rules.allowed):
        others = set(graph[child]) - {parent}
        assert gains[child, parent] == pytest.approx(score(*others, parent, child) - score(*others, child), abs=2e-3)


@pytest.mark.parametrize(
    ("seed", "options", "is_allowed"),
    [
        (0, {}, lambda graph: True),
        (1, {"max_parents": 1}, lambda graph: max(map(len, graph)) <= 1),
        (2, {"require": [("c", "d")], "forbid": [("a", "b")]}, lambda graph: 2 in graph[3] and 0 not in graph[1]),
    ],
)
def test_the_probabilities_of_the_arcs_are_those_of_enumeration(seed, options, is_allowed):
    values, cards = four_nodes(seed)
    nodes = bn.Network({name: list("xyz"[:card]) for name, card in zip("abcd", cards, strict=True)})
    result = bn.learn_structure(Dataset(nodes, values), **options)
    expected = arc_probabilities(values, cards, is_allowed)
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 2
    assert result._estimate.arcs.probability == pytest.approx(expected, abs=0.02)


def test_reversing_covered_arcs_keeps_the_distribution():
    complete = tuple(tuple(range(node)) for node in range(4))
    backwards = tuple(tuple(range(node + 1, 4)) for node in range(4))
    nodes = bn.Network({name: list("xyz"[:card]) for name, card in zip("abcd", [2, 3, 2, 3], strict=True)})
    network = with_parents(nodes, complete)
    network = network.with_theta(network.normalise(np.random.default_rng(0).random(network.n_cells)))
    families = [members._Family(own, network.table(node)[None]) for node, own in enumerate(complete)]
    for arc in covered_turns(complete, backwards):
        members._turn(families, *arc)
    turned = np.concatenate([family.tables.ravel() for family in families])
    assert joint(with_parents(nodes, backwards), turned) == pytest.approx(joint(network, network.theta))


def test_the_chosen_graph_keeps_one_of_several_parents_that_would_each_do():
    rows = bn.sample("asia", 500)[["smoke", "bronc"]]
    result = bn.learn_structure(rows.assign(**dict.fromkeys("abcde", rows["smoke"])), sweeps=200)
    assert (result.arcs.query("chosen")["adjacency"] < 0.5).any()
    assert result.log_likelihood > bn.fit("[smoke][bronc|smoke]", rows, method="map").log_likelihood - 20


def test_a_graph_that_is_too_dense_loses_its_weakest_arcs(monkeypatch):
    monkeypatch.setattr(choice, "MAX_INFERENCE_COST", 2000)
    result = bn.learn_structure(bn.sample("alarm", 1000, missing=0.1), sweeps=60, require=[("HISTORY", "BP")])
    assert any("weakest arcs were left out" in warning for warning in result.warnings)
    network = result.network
    assert as_matrix(network.parents)[network.index("BP"), network.index("HISTORY")]
    assert all(choice.allows_inference(own, own.parents) for own in [network, *result.draws(20)])
    assert result.details["arcs"] > 25

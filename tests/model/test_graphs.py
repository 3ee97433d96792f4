"""CPDAGs, against the classes that enumeration gives."""

from collections import defaultdict

from pipeline.model.graphs import UNDIRECTED, arcs_of, covered_turns, cpdag, structural_hamming_distance
from tests.graph_oracle import all_graphs, equivalence_class

CLASSES = defaultdict(list)
for own in all_graphs(4):
    CLASSES[equivalence_class(own)].append(own)


def test_an_arc_is_directed_if_every_equivalent_graph_has_it():
    assert (sum(map(len, CLASSES.values())), len(CLASSES)) == (543, 185)
    for members in CLASSES.values():
        shared = set.intersection(*(set(arcs_of(graph)) for graph in members))
        for graph in members:
            expected = {(min(arc), max(arc)): arc[1] if arc in shared else UNDIRECTED for arc in arcs_of(graph)}
            assert cpdag(graph) == expected


def test_covered_turns_lead_to_any_equivalent_graph():
    for members in CLASSES.values():
        for target in members:
            parents = list(map(set, members[0]))
            for parent, child in covered_turns(members[0], target):
                assert parents[child] == parents[parent] | {parent}
                parents[child].remove(parent)
                parents[parent].add(child)
            assert parents == list(map(set, target))


def test_the_distance_counts_pairs():
    chain, fork, collider = [(), (0,), (1,)], [(1,), (), (1,)], [(), (0, 2), ()]
    assert structural_hamming_distance(chain, fork) == 0
    assert structural_hamming_distance(chain, collider) == 2
    assert structural_hamming_distance(chain, [(), (0,), ()]) == 1

"""What adding or dropping one arc would do to the score of a given structure."""

import numpy as np

from pipeline.estimators.options import StructureOptions
from pipeline.estimators.structure.chain import log_priors_by_size
from pipeline.estimators.structure.rows import rows_for_chains
from pipeline.estimators.structure.rules import MAX_FAMILY_CELLS, rules_of
from pipeline.estimators.structure.scores import as_sets, gains_of_arcs, new_scorer
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Floats, Ints
from pipeline.model.graphs import as_matrix, descendants
from pipeline.model.network import MAX_PARENTS


def gains_of_changes(network: Network, completions: Ints, weights: Floats, rng: np.random.Generator) -> Floats:
    """The log odds of adding or dropping each arc [child, parent], averaged over the completions [draw, row, node].

    They are minus infinity for an arc that would close a cycle, and where a CPT is too large to score.
    """
    n_nodes = len(network.names)
    rules = rules_of(network, StructureOptions())._replace(max_parents=MAX_PARENTS)
    has_arc = as_matrix(network.parents)
    is_scored = (np.diff(network.offsets) <= MAX_FAMILY_CELLS) & ~(has_arc & ~rules.allowed).any(axis=1)
    asked = rules.allowed & ~descendants(network.parents) & is_scored[:, None]
    total = np.zeros((n_nodes, n_nodes))
    for values in completions:
        rows = rows_for_chains(network, Dataset(network, values, weights))
        scorer = new_scorer(rows, network.cards, rules, rows.observed.astype(np.uint16), rng)
        gains = np.zeros_like(total)
        gains_of_arcs(scorer, as_sets(network.parents, MAX_PARENTS), asked, gains)
        total += gains
    n_arcs = int(has_arc.sum())
    gains = total / len(completions) + np.diff(log_priors_by_size(n_nodes, n_arcs + 1))[n_arcs]
    return np.where(asked, np.where(has_arc, -gains, gains), -np.inf)

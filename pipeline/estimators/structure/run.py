"""The method `structure`: sample graphs, choose one, and give it the CPTs of `bayes`."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.estimators.clock import Budget
from pipeline.estimators.learn import learn
from pipeline.estimators.methods import METHODS
from pipeline.estimators.options import EMOptions, StructureOptions
from pipeline.estimators.problem import Estimate, Problem
from pipeline.estimators.structure.chain import Visit
from pipeline.estimators.structure.choice import allows_inference, arc_shares, central_graph, within_reach
from pipeline.estimators.structure.members import drawn_graphs
from pipeline.estimators.structure.rules import Rules, rules_of
from pipeline.estimators.structure.search import Search
from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import listed
from pipeline.model.graphs import ArcBeliefs, Graph, arcs_of, as_matrix, with_parents
from pipeline.progress.interrupts import INTERRUPTED

_FOR_GRAPHS = 0.6  # of a time limit
_FOR_CPTS = 0.8  # of what then remains
_LEAST_SECONDS = 1e-3
_DISPUTED = 0.8  # between two chains' probabilities of an edge
_EQUIVALENTS = 64  # that are drawn to see which of the chosen arcs can be reversed


def structure(problem: Problem, candidates: None, em: EMOptions, options: StructureOptions) -> Estimate:
    """The arcs of the problem's own network are not read."""
    budget = Budget(options.time_limit)
    nodes = problem.network
    rules = rules_of(nodes, options)
    _require_learnable(problem, rules)
    search = Search(problem, rules, options.sweeps, budget.share(_FOR_GRAPHS))
    by_chain = search.run()
    visits = [visit for own in by_chain for visit in own]

    problem.progress("Choosing a graph", 0, None)
    visit, central = central_graph(visits)
    graph = central
    if not allows_inference(nodes, graph):
        graph = within_reach(nodes, graph, visit.gains(graph, arcs_of(graph)), thorough=True)
    beliefs = _beliefs(by_chain, graph)

    seconds = options.time_limit and max(_FOR_CPTS * budget.left, _LEAST_SECONDS)
    bayes = METHODS["bayes"].configured({"level": options.level, "time_limit": seconds})
    chosen = with_parents(nodes, graph)
    estimate = learn(problem.with_arcs(chosen), bayes)
    chosen = chosen.with_theta(estimate.theta)
    assert estimate.posterior is not None
    problem.progress("Drawing the CPTs of other graphs", 0, None)
    graphs = drawn_graphs(visits, chosen, estimate.posterior, problem.rng("graphs"))

    status = estimate.status
    warnings = list(estimate.warnings)
    if status == "time_limit":
        warnings.pop(0)  # It names only the part of the limit that was left.
    if status != INTERRUPTED and (search.was_cut or status == "time_limit"):
        status = "time_limit"
        warnings.insert(0, f"structure was cut short by its limit of {options.time_limit:g} s")
    if n_dropped := len(arcs_of(central)) - len(arcs_of(graph)):
        warnings.append(f"{n_dropped:,} of the weakest arcs were left out, so that exact inference is within reach")
    return replace(
        estimate,
        status=status,
        converged=status == "ok",
        details=_details(search, beliefs, graph) | estimate.details,
        warnings=tuple(warnings),
        posterior=replace(estimate.posterior, graphs=graphs, converged=status == "ok"),
        intervals=None,
        network=chosen,
        arcs=beliefs,
    )


def _require_learnable(problem: Problem, rules: Rules) -> None:
    nodes = problem.network
    if problem.fixed:
        raise InputError("the method structure cannot keep a CPT fixed, since the node's parents may change")
    if problem.hidden:
        hidden = listed([nodes.names[node] for node in problem.hidden], 6)
        raise InputError(
            f"{problem.data.source}: no row observes {hidden}, and the arcs of a hidden node cannot be learned; "
            f"leave it out with {option('ignore')}"
        )
    if not allows_inference(nodes, rules.least_graph):
        raise TooLargeError("the required arcs alone make exact inference too large; require fewer")


def _beliefs(by_chain: list[list[Visit]], graph: Graph) -> ArcBeliefs:
    shares = np.array([arc_shares([visit.equivalent for visit in visits]) for visits in by_chain])
    adjacencies = shares + shares.transpose(0, 2, 1)
    reversible = arc_shares([by_chain[0][0].chain.equivalent(graph) for _ in range(_EQUIVALENTS)]).T > 0
    return ArcBeliefs(shares.mean(axis=0), np.ptp(adjacencies, axis=0) > _DISPUTED, as_matrix(graph) & reversible)


def _details(search: Search, beliefs: ArcBeliefs, graph: Graph) -> dict[str, Any]:
    return {
        "arcs": len(arcs_of(graph)),
        "undirected_arcs": int(beliefs.is_undirected.sum()),
        "disputed_edges": int(beliefs.is_disputed.sum()) // 2,
        "graph_sweeps": search.n_iterations,
    }

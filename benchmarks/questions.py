"""The questions beyond a marginal: whether they are exact, whether their intervals hold, and what they cost."""

import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyagrum as gum
from scipy.special import rel_entr

import pipeline as bn
from benchmarks.answers import quiet_fit, standard, with_error
from benchmarks.common import SHARED, print_listing, run_parts
from pipeline.engine import Question
from pipeline.model import MISSING, Network
from pipeline.model.arrays import Floats
from pipeline.model.draw import random_tables, sample_rows, stream
from pipeline.model.graphs import descendants
from pipeline.model.noisy_max import NoisyMax
from tests.oracle import with_gaps
from tests.peer_inference import peer_engine, peer_joint, peer_log_explanation, peer_under, peer_utilities
from tests.standard_networks import STANDARD_NETWORKS

DIAGRAMS = ("umbrella.xdsl", "farm.xdsl", "pinball.xdsl", "mikailo.bifxml", "CostOfTesting.dne", "car_buyer.net")
SCENARIOS = 3
EXPERIMENTS = 100
QUERIES = 10  # of each fit
CLEAR = 2.0  # The CPT that narrows an interval most does so by this many times as much as the next.


def possible_scenario(network: Network, rng: np.random.Generator) -> tuple[dict[str, Any], list[str]]:
    """One node is set, two are observed and one has a likelihood. Also three other nodes, or as many as there are."""
    set_, unsure, seen, *others = (network.names[node] for node in rng.permutation(len(network.names)))
    do = {set_: str(rng.choice(network.states[network.index(set_)]))}
    row = bn.sample(network, 1, do=do, seed=int(rng.integers(2**31))).iloc[0]
    given = {name: row[name] for name in [seen, *others[3:4]]}
    likelihood = {unsure: rng.random(network.cards[network.index(unsure)]).tolist()}
    return {"given": given, "do": do, "likelihood": likelihood}, others[:3]


def _information(pair: Floats) -> float:
    return float(rel_entr(pair, np.outer(pair.sum(axis=1), pair.sum(axis=0))).sum())


def _differences(network: Network, rng: np.random.Generator) -> dict[str, float]:
    """From pyAgrum, by question."""
    scenario, nodes = possible_scenario(network, rng)
    target = nodes[0]
    other = scenario | {"given": {}}
    theirs = peer_joint(network, nodes, **scenario)
    ours = bn.query(network, nodes, joint=True, versus={"given": dict.fromkeys(scenario["given"])}, **scenario)
    found = {
        "`query`": bn.query(network, target, **scenario)["probability"] - theirs.reshape(len(theirs), -1).sum(axis=1),
        "`joint`": ours["probability"] - theirs.ravel(),
        "`versus`": ours["difference"] - (theirs - peer_joint(network, nodes, **other)).ravel(),
    }
    information = bn.sensitivity(network, target, **scenario).set_index("node")["information"]
    best = information.index[0]
    pairs = {name: peer_joint(network, [target, name], **scenario) for name in (best, *nodes[1:])}
    found["`sensitivity`"] = [information[name] - _information(pair) for name, pair in pairs.items()]
    log_chance = np.log(bn.explain(network, **scenario).probability)
    found["`explain`"] = log_chance - peer_log_explanation(network, **scenario)
    return {question: float(np.abs(values).max()) for question, values in found.items()}


def agreement() -> None:
    """The largest difference from pyAgrum, under random scenarios. That of `explain` is in its log probability.

    pyAgrum takes gigabytes for munin1 and link.
    """
    questions = ["`query`", "`joint`", "`versus`", "`sensitivity`", "`explain`"]

    def rows() -> Iterator[list[object]]:
        for name in STANDARD_NETWORKS:
            found = [_differences(standard(name), stream(name, number)) for number in range(SCENARIOS)]
            yield [name, *(f"{max(own[question] for own in found):.0e}" for question in questions)]

    print_listing(["network", *questions], rows())


def diagrams() -> None:
    """The largest difference from pyAgrum in any expected utility or marginal, over every choice of the decisions."""

    def rows() -> Iterator[list[object]]:
        for name in DIAGRAMS:
            diagram = bn.read_network(SHARED / "field" / name)
            decisions = diagram.declared.decisions
            choices = list(itertools.product(*(diagram.states[diagram.index(own)] for own in decisions)))
            differences = []
            for choice in choices:
                do = dict(zip(decisions, choice, strict=True))
                engine = peer_under(diagram, do=do)
                theirs = [*(engine.posterior(node).toarray() for node in diagram.names), peer_utilities(diagram, do)]
                ours = bn.query(diagram, [*diagram.names, *diagram.declared.utilities], do=do)
                differences.append(ours["probability"].fillna(ours["expected_utility"]) - np.concatenate(theirs))
            yield [name, len(choices), f"{np.abs(differences).max():.0e}"]

    print_listing(["diagram", "choices", "largest difference"], rows())


def _cause_and_effect(network: Network, rng: np.random.Generator) -> tuple[str, str]:
    below = descendants(network.parents) & ~np.eye(len(network.names), dtype=bool)
    cause, effect = rng.choice(np.argwhere(below))
    return network.names[cause], network.names[effect]


def contrasts() -> None:
    """How often a 90% interval holds the true effect of one state of a node against another, on a descendant."""

    def covered(truth: Network, n: int, number: int, prior: str | None) -> Floats:
        result = quiet_fit(
            truth.without_tables(), with_gaps(truth, number, n, 0.3), prior=prior, sweeps=400, seed=number, threads=1
        )
        rng = stream("contrasts", number)
        held = []
        for key in ("do", "given") * (QUERIES // 2):
            cause, effect = _cause_and_effect(truth, rng)
            one, other = rng.permutation(truth.states[truth.index(cause)])[:2].tolist()
            asked = {key: {cause: one}, "versus": {key: {cause: other}}}
            state = rng.integers(truth.cards[truth.index(effect)])
            true, found = (bn.query(own, effect, **asked).iloc[state] for own in (truth, result))
            if min(true["probability"], true["versus"], abs(true["difference"])) > 1e-9:
                held.append(
                    [found[f"{own}_lower"] <= true[own] <= found[f"{own}_upper"] for own in ("difference", "ratio")]
                )
        return np.mean(held, axis=0)

    def rows() -> Iterator[list[object]]:
        for name, is_random, n in [
            ("asia", True, 200),
            ("sachs", False, 200),
            ("child", False, 500),
            ("alarm", False, 1000),
        ]:
            truths = (
                random_tables(standard(name), stream("truth", number), 1.0) if is_random else standard(name)
                for number in range(EXPERIMENTS)
            )
            shares = np.array([covered(truth, n, number, None) for number, truth in enumerate(truths)])
            yield [name, "random" if is_random else "published", f"{n:,}", *map(with_error, shares.T.tolist())]

    print_listing(["network", "CPTs", "rows", "`difference`", "`ratio`"], rows())


def _narrowing(truth: Network, result: bn.FitResult, target: int, evidence: Any) -> Floats:
    """By node: how much narrower the target's 90% intervals are, together, with that CPT replaced by the truth."""
    draws = np.array([draw.theta for draw in result.draws()])
    question = Question(truth, evidence, [[target]])

    def width(theta: Floats) -> float:
        ends = np.nanquantile(question.answers(theta).probabilities, [0.05, 0.95], axis=0)
        return float(np.diff(ends, axis=0).sum())

    widths = []
    for node in range(len(truth.names)):
        theta = draws.copy()
        theta[:, truth.cells(node)] = truth.theta[truth.cells(node)]
        widths.append(width(theta))
    return 1 - np.array(widths) / width(draws)


def uncertainty() -> None:
    """How often the first node of `uncertainty` is the CPT whose true numbers would clearly narrow an answer most."""

    def rows() -> Iterator[list[object]]:
        for name, n in [("asia", 200), ("sachs", 200), ("child", 500), ("alarm", 1000)]:
            truth = standard(name)
            named = []
            for number in range(10):
                result = quiet_fit(truth.without_tables(), with_gaps(truth, number, n, 0.3), seed=number, threads=1)
                rng = stream("uncertainty", name, number)
                for row in sample_rows(truth, QUERIES, rng):
                    target, *seen = rng.permutation(len(row))[: 1 + rng.integers(4)].tolist()
                    evidence = np.where(np.isin(np.arange(len(row)), seen), row, MISSING)
                    narrowing = _narrowing(truth, result, target, evidence)
                    second, first = np.sort(narrowing)[-2:]
                    if first > max(CLEAR * second, 0.1):
                        given = {truth.names[node]: truth.states[node][row[node]] for node in seen}
                        found = bn.uncertainty(result, truth.names[target], given)["node"][0]
                        named.append(found == truth.names[narrowing.argmax()])
            yield [name, f"{n:,}", 10 * QUERIES, len(named), f"{sum(named)} ({np.mean(named):.0%})"]

    print_listing(["network", "rows", "queries", "with a clear CPT", "named"], rows())


def _least_seconds(function: Any, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def _peer_information(engine: Any, network: Network, target: str) -> list[float]:
    """From one propagation without evidence, and one for each state of the target."""
    others = [name for name in network.names if name != target]
    engine.eraseAllEvidence()
    chances = engine.posterior(target).toarray().copy()
    marginals = [engine.posterior(name).toarray().copy() for name in others]
    information = np.zeros(len(others))
    for state, chance in enumerate(chances):
        engine.setEvidence({target: state})
        information += [
            chance * rel_entr(engine.posterior(name).toarray(), own).sum()
            for name, own in zip(others, marginals, strict=True)
        ]
    return information.tolist()


def speed() -> None:
    """CPU seconds, beside a loop over pyAgrum whose engines are built beforehand, and beside expanding each draw."""
    gum.setNumberOfThreads(1)
    alarm = standard("alarm")
    result = quiet_fit(alarm, with_gaps(alarm, 0, 1000, 0.3))
    engines = [peer_engine(draw) for draw in result.draws()]

    def of_alarm(target: str) -> list[object]:
        ours = _least_seconds(lambda: bn.sensitivity(result, target), 5)
        theirs = _least_seconds(lambda: [_peer_information(engine, alarm, target) for engine in engines], 1)
        return [
            f"`sensitivity` of {target}, {len(engines)} draws",
            f"{ours:.3f}",
            f"{theirs:.1f}",
            f"{theirs / ours:.0f}",
        ]

    print_listing(
        ["", "bnsweep", "a loop over pyAgrum", "ratio"], map(of_alarm, ["HYPOVOLEMIA", "INTUBATION", "VENTLUNG"])
    )

    def of_noisy(n_parents: int) -> list[object]:
        parents = [f"cause{number}" for number in range(n_parents)]
        table = NoisyMax(
            (0,) * (n_parents + 1), np.array([0.95, 0.05]), [np.array([[1, 0], [0.7, 0.3]])] * n_parents
        ).table()
        tables = dict.fromkeys(parents, (0.9, 0.1)) | {"effect": table}
        truth = Network(dict.fromkeys(tables, ("no", "yes")), {"effect": parents}, tables)
        known = {"nodes": {"effect": {"model": "noisy_max"}}}
        fit = quiet_fit(truth.without_tables(), with_gaps(truth, 0, 300, 0.1), knowledge=known, sweeps=200)
        ours = _least_seconds(lambda: bn.query(fit, "cause0", {"effect": "yes"}), 3)
        expanding = _least_seconds(lambda: fit.draws(8), 1) * 100
        return [n_parents, f"{ours:.3f}", f"{expanding:.2g}"]

    print_listing(
        ["parents", "`query`, 800 draws", "expanding 800 draws, from the time of 8"], map(of_noisy, (10, 15, 20))
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, agreement, diagrams, contrasts, uncertainty, speed)

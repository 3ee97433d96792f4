"""All that a user can read of a store with every folder, and of a posterior file. Only public names are used."""

import warnings

import pandas as pd

import pipeline as bn
from tests.release.observe import plain

FOLDERS = ("problems", "candidates", "timings", "estimates", "metrics", "measures")
POSTERIOR_KNOWLEDGE = {
    "nodes": {
        "lawn": {"model": "noisy_max", "off": {"lawn": "brown", "rain": "none", "hose": "off"}},
        "rain": {"missing": "informative"},
    }
}


def halfway(problem, candidates):
    """A method that is passed as an object. A store knows it by a digest, so it must never change."""
    return (candidates.theta[0] + candidates.theta[1]) / 2


def configs(folder):
    """All that the store was made from."""
    from_a_notebook = {
        "seed": 11,
        "experiments": 2,
        "methods": [halfway],
        "settings": [{"name": "notebook", "network": "asia", "n": 20, "missing": 0.3}],
    }
    return [folder / "studied.toml", from_a_notebook, folder / "guessed.toml"]


def whole_store(location):
    results = bn.load_results(location)
    return {
        "manifest": results.manifest,
        "settings": plain(results.settings),
        "metrics": plain(results.metrics),
        "measures": plain(results.measures),
        "candidates": plain(results.candidates(experiments=[0]).query("restart < 2")),
        "estimates": plain(results.estimates(theta=True)),
        "ranks": plain(results.ranks()),
        "earlier version": plain(results.pairwise("test", settings="real", methods=own_labels(results))),
        "experiments": {name: _experiment(results.experiment(name, 1)) for name in ("simulated-mar", "counted")},
    }


def own_labels(results):
    return sorted(label for label in set(results.measures["method"]) if label.startswith("own"))


def _experiment(experiment):
    return {
        "data": plain(experiment.data),
        "complete": plain(experiment.complete),
        "test": plain(experiment.test[:20]),
        "estimates": {label: network.theta.tolist() for label, network in experiment.estimates.items()},
    }


def sorted_measures(location):
    """Those that do not depend on the machine."""
    measures = bn.load_results(location).measures
    measures = measures[(measures["metric"] != "seconds") & ~measures["method"].str.startswith("bayes")]
    keys = ["setting", "experiment", "method", "metric"]
    return measures[[*keys, "value"]].sort_values(keys, ignore_index=True)


def posterior_answers(network, posterior):
    """What the draws, with their noisy-MAX node and their rates of missing values, say."""
    rows = pd.DataFrame({"season": ["dry", "wet"], "rain": None, "hose": ["on", None], "lawn": "green", "snails": None})
    with warnings.catch_warnings(action="ignore"):
        return {
            "query": plain(bn.query(network, ["lawn", "rain"], {"hose": "on"}, posterior=posterior)),
            "predict": plain(bn.predict(network, rows, "snails", posterior=posterior)),
            "impute": plain(bn.impute(network, rows, probabilities=True, posterior=posterior)),
        }

"""The four choices of a study, by name. To add one, write its file and give it a line here.

A plug's code is imported when it is first used, so a config is checked without loading numba.
"""

import inspect

from pipeline.estimators import options
from pipeline.study.plugs import Mechanism, Method, Metric, Plug, Registry

# Each path leads to a `simulate.Source`.
SOURCES: Registry[Plug] = Registry(
    "source",
    Plug("asia", "pipeline.simulate.paper:ASIA"),
    Plug("alarm", "pipeline.simulate.paper:ALARM"),
    Plug("random20", "pipeline.simulate.paper:RANDOM20"),
    Plug("bn1", "pipeline.simulate.paper:BN1"),
    Plug("bn3-535", "pipeline.simulate.paper:BN3_535"),
    Plug("bn3-848", "pipeline.simulate.paper:BN3_848"),
)

MECHANISMS: Registry[Mechanism] = Registry(
    "mechanism",
    Mechanism("mcar", "pipeline.simulate.missingness:mcar", takes_rules=True),
)

METHODS: Registry[Method] = Registry(
    "method",
    Method("map", "pipeline.estimators.selectors:best_score", True, options.Options),
    Method("entropy", "pipeline.estimators.selectors:most_entropic", True, options.EntropyOptions),
    Method("bma", "pipeline.estimators.selectors:weighted_average", True, options.BMAOptions),
    Method("mean", "pipeline.estimators.selectors:plain_average", True, options.Options),
    Method("c_entropy", "pipeline.estimators.solvers.c_entropy:c_entropy", True, options.CEntropyOptions),
    Method("global_map", "pipeline.estimators.solvers.global_map:global_map", True, options.GlobalMAPOptions),
    Method("bayes", "pipeline.estimators.bayes.posterior:bayes", False, options.BayesOptions, version=2),
)

_DIVERGENCE = {
    "symbol": "KL",
    "unit": "nats",
    "infinite_because": "gave probability 0 to something possible",
}
METRICS: Registry[Metric] = Registry(
    "metric",
    Metric("joint", "pipeline.metrics.kl:joint", "joint KL", batched=True, **_DIVERGENCE),
    Metric("leaf", "pipeline.metrics.kl:leaf", "leaf KL", batched=True, **_DIVERGENCE),
)


def get_method(name: str) -> Method:
    """A built-in method, or a user's own by its import path, `module:function`."""
    if ":" not in name:
        return METHODS.named(name, otherwise="module:function for your own")
    signature = inspect.signature(Method(name, name, False, None).load())
    return Method(name, name, "candidates" in signature.parameters, None)

"""The sources, mechanisms and metrics of a study, by name. To add one, write its file and give it a line here.

A plugin's code is imported when it is first used, so a config is checked without loading numba.
"""

from dataclasses import dataclass
from typing import Any, Literal

from pipeline.estimators.plugins import Plugin, Registry
from pipeline.experiments.mechanism_options import MAROptions, MechanismOptions, MNAROptions


@dataclass(frozen=True)
class Mechanism(Plugin):
    """A function `(network, values, rate, rng)` that says which of the complete `values[row, node]` go missing.

    It returns booleans [row, node], true where a value is hidden. `rate` is the setting's `missing`.
    """

    kind = "mechanism"

    options: type[MechanismOptions] = MechanismOptions  # which it takes as keywords
    takes_rules: bool = False  # whether `rate` may also be an array [row, node], as rules by node give
    takes_hidden: bool = False  # whether it must be told, as `hidden`, which nodes will be hidden whatever it says


@dataclass(frozen=True)
class Metric(Plugin):
    """A function `(case, estimate)` that says how bad an estimate is: lower is better.

    It is given a `Network`, with the states of hidden nodes aligned to the reference's, and returns a float. A
    `batched` one is given all the CPTs as [estimate, parameter], and returns the values and their standard errors.
    One `of_intervals` is given the lower and the upper ends [parameter] in place of the estimate.
    """

    kind = "metric"

    phrase: str  # its name in a sentence, such as "joint KL"
    batched: bool = False
    of_intervals: bool = False
    needs: Literal["reference", "target"] | None = None  # what a setting must have for it
    may_be_null: bool = False  # whether NaN means that there was nothing to measure, and is no failure
    ranked: bool = True  # false if lower is not better
    symbol: str = ""  # a shorter name, for a column's head
    unit: str = ""
    infinite_because: str = ""  # what an estimate did, if its value is infinite

    @property
    def title(self) -> str:
        """Its name at the start of a sentence. A user's label keeps its case."""
        if self.phrase == self.name and not self.path:
            return self.phrase
        return self.phrase[:1].upper() + self.phrase[1:]

    @property
    def short(self) -> str:
        """Its shortest name."""
        return self.symbol or self.phrase

    @property
    def in_units(self) -> str:
        """What follows its name on a plot's axis."""
        return f" ({self.unit})" if self.unit else ""


# Each path leads to a `simulate.Source`.
SOURCES: Registry[Plugin] = Registry(
    "source",
    Plugin("asia", "pipeline.experiments.simulate.paper:ASIA"),
    Plugin("alarm", "pipeline.experiments.simulate.paper:ALARM"),
    Plugin("random20", "pipeline.experiments.simulate.paper:RANDOM20"),
    Plugin("bn1", "pipeline.experiments.simulate.paper:BN1"),
    Plugin("bn3-535", "pipeline.experiments.simulate.paper:BN3_535"),
    Plugin("bn3-848", "pipeline.experiments.simulate.paper:BN3_848"),
)

MECHANISMS: Registry[Mechanism] = Registry(
    "mechanism",
    Mechanism("mcar", "pipeline.experiments.simulate.missingness:mcar", takes_rules=True),
    Mechanism("mar", "pipeline.experiments.simulate.dependent:mar", MAROptions, takes_hidden=True),
    Mechanism("mnar", "pipeline.experiments.simulate.dependent:mnar", MNAROptions),
)

SECONDS = "seconds"  # It has no function: a sweep times each method as it runs it.
_IN_NATS: dict[str, Any] = {
    "batched": True,
    "unit": "nats",
    "infinite_because": "gave probability 0 to something possible",
}
_DIVERGENCE: dict[str, Any] = {"symbol": "KL", "needs": "reference", **_IN_NATS}
_GUESSES: dict[str, Any] = {"batched": True, "may_be_null": True}
_PREDICTION = "pipeline.metrics.prediction"
METRICS: Registry[Metric] = Registry(
    "metric",
    Metric("joint", "pipeline.metrics.kl:joint", "joint KL", **_DIVERGENCE),
    Metric("leaf", "pipeline.metrics.kl:leaf", "leaf KL", **_DIVERGENCE),
    Metric("test", f"{_PREDICTION}:held_out", "held-out loss", **_IN_NATS),
    Metric("imputation", f"{_PREDICTION}:imputation", "imputation error", **_GUESSES),
    Metric("query", f"{_PREDICTION}:query", "query error", batched=True, needs="reference"),
    Metric("error", f"{_PREDICTION}:error", "classification error", needs="target", **_GUESSES),
    Metric(
        "coverage", "pipeline.metrics.coverage:coverage", "coverage", of_intervals=True, needs="reference", ranked=False
    ),
    Metric(
        "shd", "pipeline.metrics.kl:shd", "structural Hamming distance", symbol="SHD", batched=True, needs="reference"
    ),
    Metric(SECONDS, "", "CPU time", unit="s"),
)

"""What weights are worth: counts, survey weights, and those that could be either."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

import pipeline as bn
from pipeline.analysis.page.suggestions import suggestions_for
from pipeline.model import Dataset

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.formats.Notice")

TEN = pd.DataFrame({"A": list("xxxxxxyyyy"), "w": [6100, 5900, 6400, 6000, 6700, 7000, 5500, 5400, 5600, 5400]})


@pytest.mark.parametrize(
    ("column", "weights", "worth"),
    [
        ("Freq", [30, 10], 40),
        ("num_cases", [30, 10], 40),
        ("w", [1, 2], 3),
        ("w", [0.25, 0.5], 0.75),
        ("w", [0.5, 1.5], 1.6),
        ("w", [30, 10], None),
        ("count", [30.5, 10], None),
    ],
)
def test_weights_are_taken_for_what_they_evidently_are(column, weights, worth):
    rows = {"A": ["x", "y"], column: weights}
    if worth is None:
        with pytest.raises(bn.InputError, match=r"weight_kind='counts'.*weight_kind='survey'"):
            bn.fit("[A]", rows, weights=column)
        return
    result = bn.fit("[A]", rows, weights=column, method="map")
    assert result.counts("A").to_numpy().sum() == pytest.approx(worth)
    assert result.log_likelihood == pytest.approx(bn.score(result, rows, weights=column))


def test_ten_respondents_are_worth_ten_rows_at_any_scale(tmp_path):
    result = bn.fit("[A]", TEN, weights="w", weight_kind="survey", prior="count:1", sweeps=2000)
    size = TEN["w"].sum() ** 2 / (TEN["w"] ** 2).sum()
    expected = beta(1 + 0.635 * size, 1 + 0.365 * size).interval(0.9)
    assert result.intervals.loc[0, ["lower", "upper"]].tolist() == pytest.approx(expected, abs=0.03)
    scaled = bn.fit("[A]", TEN.assign(w=TEN["w"] / 6000), weights="w", prior="count:1", sweeps=2000)
    assert scaled.intervals["lower"].tolist() == pytest.approx(result.intervals["lower"].tolist(), abs=1e-6)
    assert scaled.bic == pytest.approx(result.bic)
    result.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "10 weighted rows of data, which are worth 9.9" in page and "60,000" not in page


@pytest.mark.parametrize("missing", [0, 0.4])
def test_each_stratum_is_as_sure_as_its_own_respondents_make_it(missing):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"G": ["few"] * 100 + ["many"] * 900, "Y": rng.choice(["y0", "y1"], 1000), "Z": "z"})
    rows.loc[rng.random(1000) < missing, "Y"] = None
    rows["w"] = np.where(rows["G"] == "few", 9000, 100)
    options = {"prior": "count:1", "sweeps": 3000}
    plain = bn.fit("[G][Y|G][Z|Y]", rows.drop(columns="w"), **options).intervals.query("node == 'Y'")
    weighted = bn.fit("[G][Y|G][Z|Y]", rows, weights="w", weight_kind="survey", **options).intervals.query(
        "node == 'Y'"
    )
    assert weighted.eval("upper - lower").tolist() == pytest.approx(plain.eval("upper - lower").tolist(), rel=0.2)


def test_noise_does_not_validate_under_survey_weights():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.choice(list("abc"), (60, 3)), columns=list("ABC")).assign(T=rng.choice(["n", "y"], 60))
    options = {"target": "T", "method": "map", "restarts": 1}
    structure = "[A][B][C][T|A:B:C]"
    with pytest.raises(bn.InputError, match="not evident"):
        bn.validate(structure, rows.assign(w=250), weights="w", **options)
    weighted = bn.validate(structure, rows.assign(w=250), weights="w", weight_kind="survey", **options)
    assert weighted.held_out["row"].is_unique
    assert weighted.auc == pytest.approx(bn.validate(structure, rows, **options).auc) and weighted.auc < 0.65


def test_the_test_of_the_structure_raises_no_false_alarm_under_survey_weights():
    network = bn.Network(dict.fromkeys("ABC", ("x", "y")), None, dict.fromkeys("ABC", (0.5, 0.5)))
    rng = np.random.default_rng(0)
    alarms = []
    for dependence in [0.0] * 60 + [0.5] * 5:
        values = rng.integers(2, size=(800, 3))
        values[:, 1] = np.where(rng.random(800) < dependence, values[:, 0], values[:, 1])
        data = Dataset(network, values, 6000 * rng.lognormal(0, 1, 800))
        data.weight_kind = "survey"
        alarms.append(bool(suggestions_for(network, data, {}).additions))
    assert sum(alarms[:60]) <= 1 and all(alarms[60:])


def test_blank_rows_are_no_part_of_the_bic():
    rows = pd.DataFrame({"A": list("xxy") + [None] * 97})
    result = bn.fit("[A]", rows, method="map", prior="none")
    assert result.bic == pytest.approx(math.log(3) - 2 * math.log(4 / 27))

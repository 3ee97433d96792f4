"""Pooled ranks and ratios, curves, and the report on a sweep of many settings."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import friedmanchisquare, gmean

from pipeline import InputError, load_results
from pipeline.cli.report import print_summary
from pipeline.experiments.results.statistics import mean_ratios, relative_medians
from pipeline.experiments.store import MethodRecord
from tests.experiments.results.stores import graded, many_store, setting, write_store


def axes():
    return Figure().add_subplot()


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found.get_xydata()


def constant(**medians):
    return {method: np.full(3, median) for method, median in medians.items()}


def test_with_one_setting_a_network_it_is_friedmans_test_on_the_medians(tmp_path):
    kl = np.random.default_rng(0).lognormal([0, -0.5, -1], size=(12, 7, 3))  # [network, experiment, method]
    methods = ["map", "entropy", "bma"]
    settings = {f"s{i}": setting(dict(zip(methods, own.T, strict=True)), content=str(i)) for i, own in enumerate(kl)}
    pooled = load_results(write_store(tmp_path, settings)).pooled()
    medians = np.median(kl, axis=1)
    assert pooled["friedman_statistic"][0] == pytest.approx(friedmanchisquare(*medians.T).statistic)
    assert pooled["mean_rank"].tolist() == pytest.approx(medians.argsort().argsort().mean(axis=0) + 1)
    assert pooled["ratio"].tolist() == pytest.approx(gmean(medians / medians[:, :1]))
    assert pooled["better"].tolist() == (medians < medians[:, :1]).sum(axis=0).tolist()
    assert pooled["low"][2] < pooled["ratio"][2] < pooled["high"][2] < 1


def test_a_network_counts_once_however_many_settings_it_has(tmp_path):
    settings = {f"a{n}": setting(constant(map=1, bma=4), content="a", n=n) for n in range(10, 40)}
    settings |= {name: setting(constant(map=8, bma=1), content=name) for name in "bc"}
    bma = load_results(write_store(tmp_path, settings)).pooled().iloc[1]
    assert (bma.networks, bma.settings, bma.better, bma.worse, bma["rank"]) == (3, 32, 2, 1, 1)
    assert [bma.mean_rank, bma.ratio, bma.largest] == pytest.approx([4 / 3, (4 / 64) ** (1 / 3), 4])


def test_what_cannot_be_pooled_is_left_out_and_said(tmp_path):
    settings = {name: setting(constant(map=2, bma=1), content=name) for name in "abcd"}
    settings["rare"] = setting(constant(map=2, bma=1, global_map=3), content="e")
    settings["short"] = setting(constant(map=2), content="f")
    results = load_results(write_store(tmp_path / "out", settings))
    assert results.pooled()[["method", "networks"]].to_numpy().tolist() == [["map", 5], ["bma", 5]]
    assert results.pooled(methods=["map", "global_map"])["networks"].tolist() == [1, 1]
    results.report(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text()
    assert "leave out global_map, which too few" in text and 'leave out "short"' in text


def test_zeros_infinities_and_negative_values():
    pooled = mean_ratios([np.array([[0.0, 0.0, 1.0]]), np.array([[1.0, 4.0, 1.0]])], 0)
    assert pooled.ratio.tolist() == [1, pytest.approx(4), 1]  # There is no ratio to 0.
    assert np.isnan(relative_medians(np.array([[-1.0, -2.0]] * 6), 0).ratio).all()


def test_one_median_of_zero_does_not_make_a_worse_method_look_perfect(tmp_path):
    settings = {name: setting(constant(map=1, bma=3, global_map=0), content=name) for name in "abcdef"}
    settings["easy"] = setting(constant(map=1, bma=0, global_map=0), content="g")
    results = load_results(write_store(tmp_path / "out", settings))
    pooled = results.pooled().set_index("method")
    assert pooled.loc["bma", ["ratio", "low", "high"]].isna().all()
    assert pooled.loc["bma", ["better", "worse", "largest"]].tolist() == pytest.approx([1, 6, 3])
    assert pooled.loc["global_map", "ratio"] == 0
    results.report(tmp_path / "report.md")
    assert "The median of bma is 0 in some settings" in (tmp_path / "report.md").read_text()
    results.report(tmp_path / "report.html")
    assert "bma has no mean ratio to map" in (tmp_path / "report.html").read_text()


def test_curves_against_the_rate_and_a_grids_option(tmp_path):
    def at(rate, network="a", **more):
        labels = {f"s[tol={tol}]": {"tol": tol} for tol in (0.1, 0.001)}
        records = {label: MethodRecord(method="map", grid_name="s", grid=grid) for label, grid in labels.items()}
        kl = {label: np.full(3, rate + grid["tol"] + len(network)) for label, grid in labels.items()}
        missingness = {"rate": rate, "nodes": {}} | more
        return setting(kl, methods=records, missing=rate, missingness=missingness, content=network, network=network)

    settings = {f"{name}{rate}": at(rate, name) for name in ("a", "bb", "cccc") for rate in (0.6, 0.2)}
    settings |= {"unpaired": at(0.2, "ddddddddd"), **{f"mar{rate}": at(rate, mechanism="mar") for rate in (0.1, 0.3)}}
    plot = load_results(write_store(tmp_path, settings)).plot
    one = plot.curves("joint", "missing", network="a", mechanism="mcar", ax=axes())
    assert line(one, "s[tol=0.1]") == pytest.approx(np.array([[0.2, 1.3], [0.6, 1.7]]))
    pooled = plot.curves("joint", "missing", mechanism="mcar", ax=axes())
    assert line(pooled, "s[tol=0.1]")[:, 1] == pytest.approx([2.3, 2.7]) and "3 networks" in pooled.get_ylabel()
    assert line(plot.curves(x="tol", settings="a0.2", ax=axes()), "s") == pytest.approx(
        np.array([[0.001, 1.201], [0.1, 1.3]])
    )
    with pytest.raises(InputError, match=r'from "3 networks, random CPTs, n = 100, mcar" and "a, .* mar"'):
        plot.curves("joint", "missing")
    with pytest.raises(InputError, match="did you mean 'tol'"):
        plot.curves("joint", "toll")
    with pytest.raises(InputError, match="did you mean 'network'"):
        plot.curves("joint", "missing", netwrk="a")


def test_accuracy_against_time_joins_each_methods_medians_in_order_of_n(tmp_path):
    results = load_results(many_store(tmp_path, networks=1))
    medians = results.relative_medians(["seconds", "joint"]).query("method == 'bma'").sort_values("n")
    expected = medians.pivot(index="n", columns="metric", values="median")[["seconds", "joint"]]
    assert line(results.plot.against_time(ax=axes()), "bma") == pytest.approx(expected.to_numpy())


def test_a_report_on_200_settings_opens_on_the_pooled_figures(tmp_path, capsys):
    out = many_store(tmp_path / "out")
    load_results(out).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "Joint KL, over 100 networks: bma ranks first." in page
    in_view = page[: page.index("setting by setting")]
    assert "Joint KL against n" in in_view and "Joint KL against time" in in_view and "net7-n" not in in_view
    assert in_view.count("<table") == 1 and page.count("<img") == 4 and "net7-n1000" in page
    print_summary(out)
    printed = capsys.readouterr().out
    assert "pooled over 100 networks, in 200 settings" in printed and len(printed.splitlines()) < 20


def test_a_few_settings_are_not_pooled(tmp_path):
    load_results(write_store(tmp_path / "out", {"s": setting(graded())})).report(tmp_path / "report.md")
    assert "pooled" not in (tmp_path / "report.md").read_text()

"""The tutorials run as they are written, and print what they show."""

import re

import pytest

from tests.manual.tutorials import NUMBER, follow, stale_lines


@pytest.mark.manual
def test_the_analysts_tutorial_runs(tmp_path):
    steps = follow("analyst", tmp_path)
    for step in steps:
        if "--sweeps 30" in step.code:  # Which CPTs its note names is a matter of chance.
            assert re.search(r"note: .*try more sweeps.*converged +no", step.printed, re.DOTALL)
        else:
            assert stale_lines(step, figures=False) == [], step.printed

    # The draws of bayes may differ from one CPU to another, so its figures are held loosely.
    tolerances = {
        "probability ( rise": {"abs": 0.03},
        "bnsweep query": {"abs": 0.04},
        "bnsweep score": {"rel": 0.05},
        'result.table("rise")': {"abs": 0.03},
        "bn.query": {"abs": 0.05},
        "bn.score": {"rel": 0.01},
    }
    for code, tolerance in tolerances.items():
        (step,) = (step for step in steps if code in step.code)
        shown = [float(number) for number in NUMBER.findall(step.shown)]
        printed = [float(number) for number in NUMBER.findall(without_progress(step.printed))]
        assert printed == pytest.approx(shown, **tolerance), code
    assert (tmp_path / "demo/informed.xdsl").exists()


def without_progress(printed):
    """A slow command says how long it has taken so far, as in "Scoring (2 s)"."""
    return re.sub(r"^.*\(\d+ s\)$", "", printed, flags=re.MULTILINE)


@pytest.mark.manual
def test_the_tutorial_on_knowledge_runs(tmp_path):
    for step in follow("knowledge", tmp_path):
        assert stale_lines(step, figures=False) == [], step.printed
        if "plain, known" in step.code:
            shown, printed = (
                list(map(float, NUMBER.findall(" ".join(re.findall(r"^\[.*", text, re.MULTILINE)))))
                for text in (step.shown, step.printed)
            )
            assert printed == pytest.approx(shown, abs=0.021)


@pytest.mark.manual
def test_the_tutorial_on_structure_runs(tmp_path):
    for step in follow("structure", tmp_path):
        if "arcs.csv |" in step.code:  # The order of the less certain arcs is a matter of chance.
            assert "bili,status," in step.printed
        elif "sensitivity" in step.code:
            assert re.search(r"0 +bili", step.printed)
        else:
            assert stale_lines(step, figures=False) == [], step.printed
    assert "Arcs are not causes" in (tmp_path / "pbc.html").read_text()


@pytest.mark.manual
def test_the_guide_to_a_decision_runs(tmp_path):
    for step in follow("decide", tmp_path):
        if "uncertainty" not in step.code:  # Likewise the order of its parent configurations.
            assert stale_lines(step, figures=False) == [], step.printed
        if "--plot" in step.code:
            difference, lower, upper = map(float, re.search(r"^total.*", step.printed, re.MULTILINE)[0].split()[7:10])
            assert lower < 0 < difference < upper
    assert (tmp_path / "demo/decision.svg").exists()


@pytest.mark.manual
def test_the_researchers_tutorial_runs(tmp_path):
    for step in follow("researcher", tmp_path):
        assert stale_lines(step, figures=True) == [], step.printed
    assert (tmp_path / "study/results/first/report.html").exists()
    assert (tmp_path / "study/curves.png").exists()

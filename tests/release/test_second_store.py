"""A store with every folder, real data, knowledge and earlier versions, and a posterior file, stay usable."""

import json
import shutil
import sys

import pandas as pd
import pytest

import pipeline as bn
from tests.release import observe, observe_stored
from tests.release.pins import SECOND_RELEASE, assert_keeps, assert_loses_no_row, contents, pinned
from tests.release.record_stored import EXTENDED_EXPERIMENTS

STORE = SECOND_RELEASE / "store"
PINS = pinned("store", SECOND_RELEASE)
# In guessed.toml, in the order in which they are asked for: a line, the line to add after it, and the refusal.
UPGRADES = [
    ('weights = "area"', 'weight_kind = "counts"', "say weight_kind='counts'"),
    ('data = "jardins.csv"', 'encoding = "cp1252"', r"jardins\.csv.* line 2.*encoding"),
    ('weights = "share"', 'weight_kind = "counts"', 'add weight_kind = "counts"'),
]


@pytest.fixture
def study(tmp_path):
    observe.copy_inputs(tmp_path)
    shutil.copytree(STORE, tmp_path / "out")
    return tmp_path


def add_line(config, after, line):
    config.write_text(config.read_text().replace(after, f"{after}\n{line}"))


def configs(study):
    """With their upgrade steps. Only the Python that stored a function object's digest can work it out again."""
    for after, line, _ in UPGRADES:
        add_line(study / "guessed.toml", after, line)
    found = observe_stored.configs(study)
    return [config for config in found if sys.version_info[:2] == (3, 11) or not isinstance(config, dict)]


def tables(folder):
    return {path: content for path, content in contents(folder).items() if path.suffix == ".parquet"}


def test_it_opens_whole_and_reading_changes_nothing(study):
    assert_keeps(observe_stored.whole_store(study / "out"), PINS["read"], tolerance=1e-9)
    status = json.loads(observe.command("status", study / "out", "--json"))
    assert (status["done"], status["pending"], status["failed"], status["damaged"]) == (26, 0, 0, [])
    observe.command("report", study / "out", "-o", study / "report.md")
    assert "own@f0702002" in (study / "report.md").read_text()
    assert contents(study / "out") == contents(STORE)


def test_data_whose_reading_was_guessed_are_refused_with_the_line_to_add(study):
    for after, line, refusal in UPGRADES:
        with pytest.raises(bn.InputError, match=refusal):
            observe.run_sweep(study / "guessed.toml", study / "out")
        add_line(study / "guessed.toml", after, line)
    assert contents(study / "out") == contents(STORE)


def test_it_resumes_with_only_bayes_computed_again_and_keeps_its_earlier_results(study):
    notes = []
    upgraded = configs(study)
    for config in upgraded:
        assert observe.run_sweep(config, study / "out", note=notes.append).failed == 0
    assert len(notes) == 1 and "'bayes' gives other numbers" in notes[0]
    before = bn.load_results(STORE).measures
    after = bn.load_results(study / "out").measures
    is_new = (after["method"] == "bayes") & ~after["setting"].str.contains("@")  # A superseded setting is not run.
    assert len(after[is_new].drop_duplicates(["setting", "experiment"])) == 9
    keys = ["setting", "experiment", "method", "metric"]
    kept = after[~is_new].replace({"method": {"bayes@v3": "bayes"}})
    pd.testing.assert_frame_equal(*(rows.sort_values(keys, ignore_index=True) for rows in (kept, before)))

    written = tables(study / "out")
    assert {observe.run_sweep(config, study / "out").done for config in upgraded} == {0}
    assert tables(study / "out") == written


def test_it_extends_as_its_release_would_have_and_loses_no_row(study):
    for config in configs(study):
        assert observe.run_sweep(config, study / "out", experiments=EXTENDED_EXPERIMENTS).failed == 0
    settings = bn.load_results(study / "out").settings
    extended = settings.loc[settings["complete"] == EXTENDED_EXPERIMENTS, "setting"]
    assert len(extended) >= 9
    found = observe_stored.sorted_measures(study / "out")
    expected = pd.DataFrame(PINS["extended"])
    assert_keeps(*(observe.plain(rows[rows["setting"].isin(extended)]) for rows in (found, expected)))
    for folder in observe_stored.FOLDERS:
        assert_loses_no_row(STORE / folder, study / "out" / folder)


def test_a_posterior_file_with_noisy_max_and_informative_nodes_gives_the_same_answers():
    found = observe_stored.posterior_answers(SECOND_RELEASE / "garden.bif", SECOND_RELEASE / "posterior.parquet")
    assert_keeps(found, pinned("posterior", SECOND_RELEASE), tolerance=1e-9)

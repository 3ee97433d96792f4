"""The README's commands and examples, and the manual's own worked examples, run as they are written."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.manual.tutorials import ROOT, environment


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def run(tmp_path):
    """Runs a command beside copies of the configs and examples, in this checkout's environment."""
    for folder in ("configs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return lambda *command: subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True)


@pytest.mark.manual
def test_the_readme_runs(run, tmp_path):
    commands = [line for block in blocks("README.md", "sh") for line in block.splitlines() if "pytest" not in line]
    printed = run("bash", "-e", "-c", "\n".join(commands))
    assert re.search(r"alarm-n100-m0.6 +bma +1 ", printed)
    assert (tmp_path / "learned.bif").exists()
    assert (tmp_path / "results/quick/report.html").exists()
    assert "relative_median" in run(sys.executable, "-c", "\n".join(blocks("README.md", "python")))


@pytest.mark.manual
def test_the_page_on_fitting_runs(run, tmp_path):
    run("bash", "-e", "-c", "".join(blocks("docs/how-to/fit.md", "sh")))
    run(sys.executable, "-c", "\n".join(blocks("docs/how-to/fit.md", "python")))
    assert all((tmp_path / name).exists() for name in ("demo/filled.csv", "demo/classes.bif", "learned.xdsl"))


@pytest.mark.manual
def test_the_page_on_answers_runs(run, tmp_path):
    assert "credible interval" in run("bash", "-e", "-c", *blocks("docs/how-to/answers.md", "sh"))
    assert "Brier score" in run(sys.executable, "-c", "\n".join(blocks("docs/how-to/answers.md", "python")))
    assert all((tmp_path / name).exists() for name in ("demo/predicted.csv", "demo/completions.csv", "fit.html"))


@pytest.mark.manual
def test_the_page_on_structure_runs(run, tmp_path):
    assert "joint KL" in run("bash", "-e", "-c", *blocks("docs/how-to/structure.md", "sh"))
    assert "adjacency" in run(sys.executable, "-c", *blocks("docs/how-to/structure.md", "python"))
    assert (tmp_path / "demo/found.html").exists()


@pytest.mark.manual
def test_the_page_on_scikit_learn_runs(run):
    printed = run(sys.executable, "-c", *blocks("docs/how-to/scikit-learn.md", "python"))
    accuracies = [float(number) for number in re.findall(r"0\.\d+", printed)]
    assert len(accuracies) == 10
    assert min(accuracies) > 0.6


@pytest.mark.manual
def test_the_worked_example_of_a_users_own_method_runs(run, tmp_path):
    (tmp_path / "shrunk.py").write_text(blocks("docs/how-to/own-code.md", "python")[0])
    setting = 'experiments = 5\n[[settings]]\nnetwork = "asia"\nn = 50\nmissing = 0.3\n'
    (tmp_path / "own.toml").write_text(blocks("docs/how-to/own-code.md", "toml")[0] + setting)
    printed = run("bnsweep", "submit", "own.toml", "--workers", "1")
    assert "shrunk:shrunk" in printed
    assert "half" in printed


@pytest.mark.manual
def test_the_notebook_study_runs_in_a_real_kernel_and_a_restart_recomputes_nothing(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    _, code = blocks("docs/how-to/own-code.md", "python")
    counted = code.replace("bn.run_sweep(", "outcome = bn.run_sweep(")

    def run(cell):
        cells = [cell, "print(outcome.done, outcome.failed, client.submit(abs, -1).result())"]
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
        return notebook.cells[1].outputs[0].text.split()

    assert run(counted) == ["40", "0", "1"]
    assert run("\n\n" + counted) == ["0", "0", "1"]
    assert run(counted.replace("2 * rate", "rate")) == ["20", "0", "1"]

"""Follow the tutorials, and list the lines of shown output that the commands no longer print.

    python -m tests.manual.tutorials [--write] [analyst] [knowledge] [structure] [decide] [researcher]

Each stale line is listed with the printed line that is most like it, and --write puts that line in the page.
"""

import argparse
import difflib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")
# Whether a tutorial's figures are the same on every CPU. Those of `bayes` are not.
HAS_EXACT_FIGURES = {"analyst": False, "knowledge": False, "structure": False, "decide": False, "researcher": True}


class Step(NamedTuple):
    """Some code of a tutorial, the output that the page shows for it, and what it really printed."""

    code: str
    shown: str
    printed: str


def environment() -> dict[str, str]:
    """The variables under which `bnsweep`, `python` and `uv run` are this checkout's."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "UV_PROJECT": str(ROOT), "UV_NO_SYNC": "1", "MPLBACKEND": "agg"}


def page_of(name: str) -> Path:
    """One how-to guide shows its output too."""
    return ROOT / "docs" / ("how-to" if name == "decide" else "tutorials") / f"{name}.md"


def follow(name: str, folder: Path) -> list[Step]:
    """Do as a tutorial says, in order, except for its first code, which installs the package.

    Code whose first line is a comment with a file's name is saved as that file. Python runs last, as one session.
    """
    fences = re.findall(r"^```(\w+)\n(.*?)^```", page_of(name).read_text(), re.MULTILINE | re.DOTALL)
    assert "pip install ." in fences[0][1]
    steps = []
    session = []
    following = [*fences[2:], ("", "")]
    for (language, code), (next_language, next_code) in zip(fences[1:], following, strict=True):
        shown = next_code if next_language == "text" else ""
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (folder / file[1]).write_text(code)
        elif language == "python":
            session.append((code, shown))
        elif language == "sh":
            status = 2 if shown.startswith("error:") else 0
            steps.append(Step(code, shown, output_of(["bash", "-e", "-c", code], folder, status)))
            if entered := re.search(r"^cd (\w+)$", code, re.MULTILINE):
                folder = folder / entered[1]
    script = "print(end='\\f')\n".join(code for code, _ in session)
    outputs = output_of([sys.executable, "-u", "-c", script], folder).split("\f")
    for (code, shown), printed in zip(session, outputs, strict=True):
        steps.append(Step(code, shown, printed))
    return steps


def output_of(command: list[str], folder: Path, status: int = 0) -> str:
    """All that a command prints, results and notes alike, once it is seen to end with that status."""
    ended = subprocess.run(
        command, cwd=folder, env=environment(), text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    assert ended.returncode == status, ended.stdout
    return ended.stdout


def comparable(text: str, *, figures: bool) -> str:
    """Spacing never counts, and numbers count only with `figures`."""
    return " ".join((text if figures else NUMBER.sub("#", text)).split())


def stale_lines(step: Step, *, figures: bool) -> list[str]:
    """The lines that the page shows and the code did not print."""
    printed = comparable(step.printed, figures=figures)
    return [line for line in step.shown.splitlines() if comparable(line, figures=figures) not in printed]


def refresh(name: str, *, write: bool) -> int:
    """List a tutorial's stale lines, and return their number."""
    with tempfile.TemporaryDirectory() as folder:
        steps = follow(name, Path(folder))
    text = page_of(name).read_text()
    count = 0
    for step in steps:
        shown = step.shown
        for line in stale_lines(step, figures=HAS_EXACT_FIGURES[name]):
            nearest = "".join(difflib.get_close_matches(line, step.printed.splitlines(), n=1, cutoff=0))
            print(f"{name}: {step.code.splitlines()[0]}\n- {line}\n+ {nearest}\n")
            shown = shown.replace(line, nearest)
            count += 1
        text = text.replace(f"```text\n{step.shown}```", f"```text\n{shown}```")
    if write:
        page_of(name).write_text(text)
    return count


def main() -> int:
    """Return 1 if a page is left with stale lines."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(HAS_EXACT_FIGURES))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    count = sum(refresh(name, write=arguments.write) for name in arguments.names)
    print(f"Stale lines: {count}")
    return int(count > 0 and not arguments.write)


if __name__ == "__main__":
    sys.exit(main())

"""The manual's samples, the tutorial and the example notebook, run on the sample files and against a live demo."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import nbformat
import pytest
from nbclient import NotebookClient

from support.mosquitto import eventually, free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(?P<indent> *)```python *\n(?P<code>.*?)^(?P=indent)```", re.MULTILINE | re.DOTALL)
FENCE = re.compile(r"^```(?P<kind>\w+)\n(?P<text>.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+\.\d+")


def script_of(text):
    """A page's Python blocks as one script, each statement on the line that it has in the page."""
    lines = [""] * (text.count("\n") + 1)
    for block in BLOCK.finditer(text):
        for number, line in enumerate(block["code"].splitlines(), text.count("\n", 0, block.start("code"))):
            lines[number] = line.removeprefix(block["indent"])
    return "\n".join(lines)


def environment():
    kept = {name: value for name, value in os.environ.items() if not name.startswith("WORKSCAPE_")}
    no_windows = {"PLOTLY_RENDERER": "plotly_mimetype", "MPLBACKEND": "agg"}
    return kept | no_windows | {"PYTHONUTF8": "1"}


def printed_by(arguments, folder):
    ran = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment(), capture_output=True, encoding="utf-8", timeout=300
    )
    assert ran.returncode == 0, f"{arguments}\n{ran.stderr}"
    return ran.stdout


def typed(line, folder):
    """What a line at the terminal prints. It may send that to a file with >."""
    program, *arguments = shlex.split(line, comments=True)
    assert program == "workscape"
    if ">" not in arguments:
        return printed_by(["-m", "workscape.cli", *arguments], folder)
    (folder / arguments[-1]).write_text(printed_by(["-m", "workscape.cli", *arguments[:-2]], folder), encoding="utf-8")
    return ""


def says(text, quoted):
    """Whether these words are in the text. A decimal may be off by one in its last place, as rounding can make it."""
    pattern = r"(\d+\.\d+)".join(map(re.escape, NUMBER.split(" ".join(quoted.split()))))
    wanted = [(float(number), 1.01 * 10 ** -len(number.partition(".")[2])) for number in NUMBER.findall(quoted)]
    return any(
        all(abs(float(got) - value) <= slack for got, (value, slack) in zip(match.groups(), wanted, strict=True))
        for match in re.finditer(pattern, " ".join(text.split()))
    )


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The folder in which `workscape samples` was typed, and what it printed."""
    folder = tmp_path_factory.mktemp("samples")
    return folder, typed("workscape samples", folder)


@pytest.fixture
def folder(samples, tmp_path):
    """A test's own copy of the sample files."""
    return Path(shutil.copytree(samples[0], tmp_path / "work"))


@pytest.fixture(scope="module")
def on_demo(tmp_path_factory):
    """Starts `workscape demo`, and gives a function that points a sample's addresses at it."""
    folder, port, broker_port = tmp_path_factory.mktemp("demo"), free_port(), free_port()
    command = [sys.executable, "-m", "workscape.cli", "demo", "--port", str(port), "--broker-port", str(broker_port)]
    with (folder / "log").open("wb") as log:
        demo = subprocess.Popen([*command, "--data", folder / "data"], env=environment(), stdout=log, stderr=log)

    def streaming():
        assert demo.poll() is None, (folder / "log").read_text(encoding="utf-8")
        try:
            return len(httpx.get(f"http://127.0.0.1:{port}/api/v1/runs", trust_env=False).json()) >= 3
        except httpx.TransportError:
            return False

    def rewritten(code):
        return code.replace("127.0.0.1:8000", f"127.0.0.1:{port}").replace("127.0.0.1:1883", f"127.0.0.1:{broker_port}")

    try:
        eventually(streaming, 120, "the demo's instruments")
        yield rewritten
    finally:
        demo.kill()
        demo.wait()


def test_blocks_are_found_with_their_line_numbers():
    page = "Text\n```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  if a:\n      b = 2\n  ```\n"
    numbered = {number: line for number, line in enumerate(script_of(page).splitlines(), 1) if line}
    assert numbered == {3: "a = 1", 10: "if a:", 11: "    b = 2"}


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8") and page.stem != "tutorial"],
    ids=lambda page: page.name,
)
def test_the_samples_of_a_page_run(page, on_demo, folder):
    text = page.read_text(encoding="utf-8")
    assert len(BLOCK.findall(text)) == text.count("```python"), "a block is not closed, and would be skipped"
    script = folder / f"{page.stem}_md.py"  # its line numbers are those of the page
    script.write_text(on_demo(script_of(text)), encoding="utf-8")
    printed_by([script], folder)


def test_a_quotation_must_match_in_its_words_and_numbers():
    assert says("It is  50.24 kT,\n from 80 pulls", "50.23 kT, from 80 pulls")
    assert not any(says("50.24 kT from 80", wrong) for wrong in ("50.22 kT", "50.24 pN", "from 81", "50.4 kT"))


def test_the_tutorial_runs_as_typed_and_prints_what_it_quotes(samples, folder):
    text = (ROOT / "docs/bench/tutorial.md").read_text(encoding="utf-8")
    (folder / "tutorial.py").write_text(script_of(text), encoding="utf-8")
    by_python, latest, everything, printed = printed_by(["tutorial.py"], folder), "", "", ""
    for kind, block in FENCE.findall(text):
        if kind == "console":
            lines = block.splitlines()
            latest = "".join(samples[1] if line == "workscape samples" else typed(line, folder) for line in lines)
            printed += latest
        elif kind == "python":
            latest = by_python
        else:
            assert [line for line in block.splitlines() if not says(latest, line)] == [], latest
            everything += block
    assert everything
    prose = FENCE.sub("", text)
    with_units = re.findall(r"(\d+\.\d+)\)? (?:to|±|kT|pN)", prose)
    assert with_units
    assert set(with_units) <= set(NUMBER.findall(everything)), "the prose may only repeat numbers that were printed"

    reporting = (ROOT / "docs/bench/reporting.md").read_text(encoding="utf-8")
    model_paragraph = NUMBER.findall(" ".join(re.findall(r"^> (.*)", reporting, re.MULTILINE)))
    assert model_paragraph
    assert [number for number in model_paragraph if not says(printed, number)] == []

    exact = [float(energy) for energy in re.findall(r"hairpin-\d/.*?([\d.]+) kT", samples[1])]
    for number, truth in enumerate(exact, 1):
        document = json.loads((folder / f"hairpin-{number}.json").read_text(encoding="utf-8"))
        energy = document["folding"]["delta_g0"]
        assert energy["verdict"] == "converged"
        assert abs(energy["value"] - truth) < energy["high"] - energy["low"]  # four standard errors
    assert len(exact) == 5


def test_the_readme_s_commands_for_files_run_as_typed(folder):
    lines = re.findall(r"^workscape (?:inspect|analyze) .*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    printed = [typed(line, folder) for line in lines]
    assert ["Folding free energy at zero force: 50." in text for text in printed] == [False, True, True]
    assert "".join(printed).count("Verdict: converged") == 2
    assert (folder / "pulls.html").exists()


@pytest.mark.parametrize(("target", "cause"), [(".", "is there already"), ("pulls.txt/inside", "cannot write")])
def test_samples_overwrite_nothing(tmp_path, target, cause):
    (tmp_path / "pulls.txt").write_text("mine", encoding="utf-8")
    command = [sys.executable, "-m", "workscape.cli", "samples", target]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert (ran.returncode, cause in ran.stderr) == (2, True)
    assert [(path.name, path.read_text(encoding="utf-8")) for path in tmp_path.iterdir()] == [("pulls.txt", "mine")]


def test_the_example_notebook_runs(folder):
    notebook = nbformat.read(ROOT / "examples" / "hairpin.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, startup_timeout=120).execute(cwd=str(folder), env=environment())

    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 2
    assert any("Folding free energy" in data.get("text/html", "") for data in shown)
    assert (folder / "hairpin-figure.pdf").read_bytes().startswith(b"%PDF")
    assert "Papers to cite" in (folder / "hairpin-report.html").read_text(encoding="utf-8")

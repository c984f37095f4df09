"""What a reader looks up in the manual is there: every link's target, every code and every paper."""

import ast
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from workscape.analysis import Analysis
from workscape.client import Result
from workscape.figures.papers import PAPERS, papers_for
from workscape.protocol.estimate import Estimate, Interval
from workscape.protocol.protocols.pulling import BarrierFit
from workscape.simulators import MODELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings. A repeated heading gets a number."""
    seen, made = Counter(), set()
    for heading in re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE):
        anchor = re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")
        made.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return made


def relative_links(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", text_of(page)))


def broken_links(page):
    def leads_somewhere(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    return [link for link in relative_links(page) if not leads_somewhere(link)]


def test_a_missing_page_or_heading_is_a_broken_link(tmp_path):
    (tmp_path / "b.md").write_text("# The `linker's` tolerance\n## Twice\n## Twice\n```sh\n# comment\n```\n", "utf-8")
    sound = ["b.md", "b.md#the-linkers-tolerance", "b.md#twice-1", "#own", "https://example.org/x#y"]
    broken = ["c.md", "b.md#own", "b.md#comment", "b.md#twice-2", "#twice"]
    (tmp_path / "a.md").write_text("# Own\n" + " ".join(f"[`it`]({link})" for link in sound + broken), "utf-8")
    assert broken_links(tmp_path / "a.md") == broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_the_readme_lists_every_page():
    manual = text_of(PAGES[0]).partition("\n## Manual\n")[2]
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in manual] == []


def test_the_generated_pages_are_current(tmp_path):
    """In a process of its own, since other tests declare toy protocols and findings."""
    (tmp_path / "reference").mkdir()
    subprocess.run([sys.executable, shutil.copy(ROOT / "docs/write_reference.py", tmp_path)], check=True)
    written = {page.name: page.read_text(encoding="utf-8") for page in (tmp_path / "reference").iterdir()}
    assert written.keys() == {"findings.md", "python.md", "settings.md"}
    for name, text in written.items():
        committed = (ROOT / "docs/reference" / name).read_text(encoding="utf-8")
        assert committed == text, "run `python docs/write_reference.py`"


def lines_that_build_a_code(source):
    """A reader's routine note has the shape of a finding, but never becomes one."""
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    calls = (call for call in calls if "code=ROUTINE_NOTE" not in map(ast.unparse, call.keywords))
    return [call.lineno for call in calls if {"Finding", "Advice"} & set(ast.unparse(call.func).split("."))]


def test_findings_and_advice_come_only_from_declared_types():
    """Otherwise a code could reach a user without being in the manual's list."""
    assert lines_that_build_a_code("Finding(code='a')\nFindingType('b')\nfindings.Advice(code='c')") == [1, 3]
    folders = ("analysis", "cli", "client", "figures", "readers", "service", "simulators", "soak")
    built = [
        f"{path.relative_to(ROOT)}:{line}"
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for line in lines_that_build_a_code(path.read_text(encoding="utf-8"))
    ]
    assert built == [], "declare a FindingType or an AdviceType, and call that"


def test_help_describes_every_attribute_of_a_result():
    described = re.findall(r"^ {8}(\w+): ", Result.__doc__ or "", re.MULTILINE)
    attributes = set(dir(Result({"protocol": None}))) - set(dir(Result))
    assert {name for name in attributes if not name.startswith("_")} == set(described)


def test_the_manual_cites_each_paper_as_the_report_does():
    page = " ".join(text_of(ROOT / "docs/bench/reporting.md").split())
    assert [paper for paper in PAPERS if f"- {paper}" not in page] == []


def analysed(model):
    analysis = Analysis(model.start())
    for block in model.blocks(seed=1):
        analysis.update(block)
    analysis.finish()
    return analysis.result()


def cited(result):
    return {method: paper for paper, methods in papers_for(result).items() for method in methods}


def test_pulls_cite_the_papers_behind_their_folding_numbers_and_only_those():
    result = analysed(MODELS["dna-hairpin"](pulls=30, sample_rate=1000, failed_refolds=0.1))
    papers = " ".join(papers_for(result))
    assert all(name in papers for name in ("Marko and Siggia", "Bell (1978)", "Szabo (2008)", "Junier"))
    assert not any(name in papers for name in ("Rabiner", "Szabo (2006)", "Severino"))

    result.folding.chain.source = "Severino and others, 2019"
    result.pulling.rates.barrier = BarrierFit(height=Interval(), distance=Interval(), log10_rate=Interval())
    assert "Severino" in cited(result)["values_of_the_chain"]
    assert "Szabo (2006)" in cited(result)["barrier_from_the_rates"]

    result.folding.delta_g0, result.pulling.rates, result.findings = Estimate(), None, []
    assert cited(result).keys() <= {*result.delta_f, *result.profiles}


def test_hopping_cites_its_own_papers():
    papers = cited(analysed(MODELS["hairpin-hopping"](holds=3, seconds=10, sample_rate=1000)))
    assert papers.keys() == {"hopping_states", "rates_from_hopping", "folding_free_energy"}

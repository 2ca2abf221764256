"""The docs agree with the code."""

import os
import re
import runpy

from scenes import ROOT

import bss_tracking_ros


def test_the_parameter_page_is_up_to_date(capsys):
    runpy.run_path(str(ROOT / "tools/parameter_page.py"), run_name="__main__")
    assert capsys.readouterr().out == (ROOT / "docs/parameters.md").read_text("utf-8")


def test_the_api_page_lists_every_public_name_and_its_example_runs(monkeypatch, capsys):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in bss_tracking_ros.__all__ if f"`{name}" not in page] == []
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert capsys.readouterr().out.count("speaker ") == 3


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert os.path.exists(page.parent / target), (page, target)
        for target, anchor in re.findall(r"\]\(([^):#]*)#([^)]+)", page.read_text("utf-8")):
            text = (page.parent / (target or page.name)).read_text("utf-8").lower()
            titles = [re.sub(r"[^\w -]", "", line) for line in re.findall("^#+ (.*)", text, re.M)]
            assert anchor in [title.replace(" ", "-") for title in titles], (page, anchor)


def test_the_tests_that_the_docs_name_exist():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("test/**/*.py"))
    names = re.findall(r"`(test_\w+)`", (ROOT / "docs/faults.md").read_text("utf-8"))
    assert len(names) > 10
    assert [name for name in names if f"def {name}(" not in tests] == []

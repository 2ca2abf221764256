"""No benchmark goes without a smoke test, or without a line in benchmarks/README.md."""

import re
from pathlib import Path

from scenes import ROOT

import benchmarks

HERE = Path(__file__).parent


def runnable_modules():
    """The names that `python -m` takes."""
    names = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__main__")
        for path in (ROOT / "benchmarks").rglob("*.py")
        if path.name == "__main__.py" or '"__main__"' in path.read_text("utf-8")
    }
    assert "benchmarks.quality" in names
    return names


def test_this_folder_does_not_shadow_the_benchmarks():
    assert Path(benchmarks.__file__).parent == ROOT / "benchmarks"


def test_every_benchmark_has_a_smoke_test():
    tests = "".join(path.read_text("utf-8") for path in HERE.glob("test_*.py"))
    untested = runnable_modules() - set(re.findall(r'run_benchmark\(\s*"([\w.]+)"', tests))
    assert untested == set()


def test_the_index_has_every_benchmark():
    listed = re.findall(r"python -m ([\w.]+)", (ROOT / "benchmarks/README.md").read_text("utf-8"))
    assert runnable_modules() - set(listed) == set()


def test_the_pages_links_lead_somewhere():
    for page in (ROOT / "benchmarks").rglob("*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)

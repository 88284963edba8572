"""The manual's links lead somewhere, and its Python example runs."""

import re

import pytest
from support import ROOT

import dfnagg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_python_page(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "python.md").read_text()
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["solution"].flow["xmin"] == pytest.approx(names["accurate"].solution.flow["xmin"], rel=0.02)
    assert [name for name in dfnagg.__all__ if f"`{name}" not in text] == []

"""Whatever a release offered is still there."""

import json
import pickle
import re
from importlib import import_module
from pathlib import Path

import pytest
import surface

import dfnagg

RELEASES = [json.loads(path.read_text()) for path in (Path(__file__).parent / "releases").glob("*.json")]
IMPORT = re.compile(r"(dfnagg\.[\w.]+) has (\w+)")


def promised(part):
    facts = {fact for release in RELEASES for fact in release.get(part, ())}
    assert len(facts) > (100 if part in ("command line", "python", "reports") else 0)
    return facts


def raised(fact, facts):
    """Whether this is the default of a `max` limit that is now higher, which refuses nothing that it allowed.

    The limit on unknowns follows the memory instead. test_budget.py holds that to the old one wherever that fitted.
    """
    limit = re.fullmatch(r"(.* (?:--max-\w+ defaults to |has max_\w+=))(\d+)", fact)
    if limit and "unknowns" in limit[1]:
        return True
    return limit and any(now.startswith(limit[1]) and int(now[len(limit[1]) :]) > int(limit[2]) for now in facts)


def relaxed(fact, facts):
    """Whether this lists the arguments that a call needs, of which the last now has a default."""
    return " needs [" in fact and re.sub(r", '\w+'\]$", "]", fact) in facts


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface.record(tmp_path_factory.mktemp("surface"))


def test_nothing_that_was_released_is_lost(today):
    lost = {}
    for part, facts in today.items():
        missing = promised(part) - set(facts)
        lost[part] = sorted(
            fact for fact in missing if not (raised(fact, facts) or relaxed(fact, facts) or IMPORT.fullmatch(fact))
        )
    assert lost == {part: [] for release in RELEASES for part in release}


def test_public_names_import_from_the_modules_that_once_defined_them():
    paths = [found.groups() for found in map(IMPORT.fullmatch, promised("python")) if found]
    assert len(paths) > 40
    for module, name in paths:
        assert getattr(import_module(module), name) is getattr(dfnagg, name), module


def test_a_pickle_finds_a_class_that_has_moved():
    assert pickle.loads(b"cdfnagg.pipeline.adaptive\nAdapted\n.") is dfnagg.Adapted


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import_module("dfnagg.pipeline.adaptively")

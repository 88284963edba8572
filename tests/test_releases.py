"""Whatever a release offered is still there."""

import json
import re
from importlib import import_module
from pathlib import Path

import surface

import dfnagg

RELEASES = [json.loads(path.read_text()) for path in (Path(__file__).parent / "releases").glob("*.json")]


def lost(part, facts):
    promised = {fact for release in RELEASES for fact in release[part]}
    assert len(promised) > 100
    facts = set(facts)
    return sorted(fact for fact in promised - facts if not raised(fact, facts))


def raised(fact, facts):
    """Whether this is the default of a `max` limit that is now higher, which refuses nothing that it allowed."""
    limit = re.fullmatch(r"(.* (?:--max-\w+ defaults to |has max_\w+=))(\d+)", fact)
    return limit and any(now.startswith(limit[1]) and int(now[len(limit[1]) :]) > int(limit[2]) for now in facts)


def still_imports(fact):
    """Whether this is a name in the module that once defined it, and that now imports it."""
    found = re.fullmatch(r"(dfnagg[\w.]+) has (\w+)", fact)
    return found and getattr(import_module(found[1]), found[2], None) is getattr(dfnagg, found[2])


def test_commands_flags_and_choices():
    assert lost("command line", surface.command_line()) == []


def test_exported_names_signatures_and_attributes():
    assert [fact for fact in lost("python", surface.python_names()) if not still_imports(fact)] == []


def test_report_keys(tmp_path):
    assert lost("reports", surface.report_keys(tmp_path)) == []

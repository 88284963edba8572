"""Whatever a release offered is still there."""

import json
from pathlib import Path

import surface

RELEASES = [json.loads(path.read_text()) for path in (Path(__file__).parent / "releases").glob("*.json")]


def lost(part, facts):
    promised = {fact for release in RELEASES for fact in release[part]}
    assert len(promised) > 100
    return sorted(promised - set(facts))


def test_commands_flags_and_choices():
    assert lost("command line", surface.command_line()) == []


def test_exported_names_signatures_and_attributes():
    assert lost("python", surface.python_names()) == []


def test_report_keys(tmp_path):
    assert lost("reports", surface.report_keys(tmp_path)) == []

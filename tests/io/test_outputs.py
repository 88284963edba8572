"""The ledger of a command's files: no output is an input or another output, under any name."""

import os

import pytest

from dfnagg.io.file_ledger import FileClaim, FileClash, FileLedger, activated, active_ledger
from dfnagg.io.files import atomic_output, read_bytes


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    """With the one input Net.vtu, in the current folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Net.vtu").write_text("input")
    ledger = FileLedger()
    ledger.add_input(FileClaim("Net.vtu", "NETWORK"))
    return ledger


def test_the_input_under_another_name_is_refused(ledger):
    """A link stands in for a file system that ignores case: two names, neither of which resolves to the other."""
    for path in ("absent.vtu", "-"):
        ledger.add_input(FileClaim(path, "--other"))
    ledger.add_output(FileClaim("new.vtu", "--report"))
    if not os.path.exists("net.vtu"):
        os.link("Net.vtu", "net.vtu")
    with pytest.raises(FileClash) as clash:
        ledger.add_output(FileClaim("net.vtu", "--output"))
    assert str(clash.value) == (
        "Net.vtu: this is the input given as NETWORK, and writing --output (net.vtu) there would destroy it"
    )


@pytest.mark.parametrize("alias", ["./new.csv", "folder/../new.csv", "here/new.csv", "dangling.csv"])
def test_two_outputs_that_do_not_exist_yet(ledger, alias):
    os.mkdir("folder")
    os.symlink(".", "here")
    os.symlink("new.csv", "dangling.csv")
    ledger.add_output(FileClaim("new.csv", "--flows"))
    with pytest.raises(FileClash) as clash:
        ledger.add_output(FileClaim(alias, "--report"))
    assert str(clash.value) == f"two outputs go to new.csv: --flows and --report ({alias})"


def test_streams_are_shared_unless_an_output_is_exclusive(ledger):
    for option in ("--output", "--flows"):
        ledger.add_output(FileClaim(os.devnull, option, is_exclusive=True))
    for option in ("--history", "--report"):
        ledger.add_output(FileClaim("-", option))
    with pytest.raises(FileClash, match="two outputs go to standard output: --history and --output"):
        ledger.add_output(FileClaim("-", "--output", is_exclusive=True))


def test_a_file_that_is_opened_belongs_to_the_input_opened_last(ledger, tmp_path):
    (tmp_path / "named.dat").write_text("1")
    ledger.add_output(FileClaim("named.dat", "--flows"))
    with activated(ledger), pytest.raises(FileClash, match="this is the input read through NETWORK"):
        read_bytes("Net.vtu")
        read_bytes("named.dat")
    assert active_ledger() is None and read_bytes("named.dat") == b"1"


def test_an_output_that_nothing_claimed_is_checked_as_it_is_opened(ledger):
    with activated(ledger), pytest.raises(FileClash, match="this is the input"), atomic_output("./Net.vtu"):
        pass
    assert read_bytes("Net.vtu") == b"input"

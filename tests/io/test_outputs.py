"""An output never replaces its input."""

import os

import pytest

from dfnagg import InputError
from dfnagg.io.files import check_writable


def test_the_input_under_another_name_is_refused(tmp_path):
    """A link stands in for a file system that ignores case: two names, neither of which resolves to the other."""
    (tmp_path / "Net.vtu").write_text("input")
    check_writable(tmp_path / "new.vtu", [tmp_path / "Net.vtu", tmp_path / "absent.vtu", "-", None])
    if not (tmp_path / "net.vtu").exists():
        os.link(tmp_path / "Net.vtu", tmp_path / "net.vtu")
    with pytest.raises(InputError, match="this is the input"):
        check_writable(tmp_path / "net.vtu", [tmp_path / "Net.vtu"])

"""The version, which says exactly which code this is.

It has the form `0.2.0+src1a2b3c4d5e`: the release, and a digest of the package's sources. Installs from two commits
thus differ even between releases. Packaging runs this file by itself, so it imports nothing of dfnagg.
"""

import hashlib
import os
from collections.abc import Iterator

RELEASE = "0.2.0"


def _sources(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The name in the package, and the path, of each module. An editor's copies have names that none could have."""
    for entry in os.scandir(folder):
        if entry.name.endswith(".py") and entry.name[:-3].isidentifier():
            yield prefix + entry.name, entry.path
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry.path, f"{prefix}{entry.name}/")


def source_digest(package: str) -> str:
    """Ten hexadecimal digits that depend on the modules in a folder, but not on its place or on line ends."""
    digest = hashlib.sha256()
    for name, path in sorted(_sources(package)):
        with open(path, "rb") as stream:
            digest.update(name.encode() + stream.read().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:10]


VERSION = f"{RELEASE}+src{source_digest(os.path.dirname(__file__))}"

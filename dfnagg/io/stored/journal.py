"""The journal from which an interrupted study resumes."""

import json
import os
from collections import UserDict
from contextlib import suppress
from typing import Any

from dfnagg.errors import DfnError
from dfnagg.io.files import PathLike


class Journal(UserDict[str, dict[str, Any]]):
    """A dictionary of finished rows that is also kept in a file, and starts with the rows that the file has.

    Each row is appended as one line of JSON, `[key, row]`. A file that cannot be read counts as empty, and a damaged
    line is skipped: the worst that follows is that some cases are solved again.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path = path
        with suppress(OSError), open(path, "rb") as stream:
            for line in stream:
                self._load(line)

    def _load(self, line: bytes) -> None:
        with suppress(ValueError, TypeError, RecursionError):
            key, row = json.loads(line)
            self.data[key] = dict(row)

    def __setitem__(self, key: str, row: dict[str, Any]) -> None:
        # The line break comes first, so that a line which an interruption cut short cannot spoil this one.
        line = f"\n{json.dumps([key, row])}"
        try:
            with open(self.path, "a") as stream:
                stream.write(line)
        except OSError as error:
            raise DfnError(f"{self.path}: cannot write it: {error.strerror}") from None
        self.data[key] = row

    def discard(self) -> None:
        """Delete the file, once the study's results are safely written."""
        with suppress(FileNotFoundError):
            os.unlink(self.path)

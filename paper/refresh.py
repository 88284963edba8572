"""Copy the report's tables of claims over those of a page: refresh.py REPORT.md PAGE.md."""

import re
import sys
from pathlib import Path

CLAIMS = re.compile(r"^\| Claim \|.*\n(?:\|.*\n)+", re.M)

if __name__ == "__main__":
    report, page = map(Path, sys.argv[1:])
    tables = iter(CLAIMS.findall(report.read_text(encoding="utf-8")))
    page.write_text(CLAIMS.sub(lambda _: next(tables), page.read_text(encoding="utf-8")), encoding="utf-8")

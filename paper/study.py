"""The study's tables as lists of rows, and the few quantities that are derived from them."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]


def read_table(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as stream:
        return [{key: _value(text) for key, text in row.items()} for row in csv.DictReader(stream)]


def _value(text: str) -> int | float | str | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text or None


def write_table(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def select(rows: Sequence[Row], **wanted: object) -> list[Row]:
    """The rows with these values. `lambda_` stands for the column `lambda`."""
    return [row for row in rows if all(row[key.rstrip("_")] == value for key, value in wanted.items())]


def distinct(rows: Sequence[Row], column: str) -> list[Any]:
    """A column's values, in their first order."""
    return list(dict.fromkeys(row[column] for row in rows))


def unmerged(rows: Sequence[Row], row: Row) -> Row:
    """The same solve without agglomeration."""
    return select(rows, lambda_=0, **{key: row[key] for key in ("network", "mesh", "order", "basis")})[0]


def rate(coarse: Row, fine: Row, error: str) -> float:
    """The order in h between two solves, taking h as proportional to unknowns^(-1/2)."""
    return 2 * math.log(coarse[error] / fine[error]) / math.log(fine["dofs"] / coarse["dofs"])


def optimal_rate(order: int, error: str) -> int:
    return order + (error == "error_l2")


def expected_error(rows: Sequence[Row], row: Row, error: str, count: str = "dofs") -> float:
    """The error, at the optimal rate, of a mesh without agglomeration that has this solve's unknowns or cells."""
    plain = unmerged(rows, row)
    return float(plain[error] * (plain[count] / row[count]) ** (optimal_rate(row["order"], error) / 2))

"""Reports as JSON."""

import json

import numpy as np

from dfnagg.io.exports.json_report import write_json


def test_tables_have_a_line_for_each_row_and_read_back(tmp_path):
    rows = [{"name": 'a},\t{"b', "flow": number / 7, "ends": [1, 2]} for number in range(12_000)]
    odd = {"head": float("nan"), "id": np.int64(3)}
    write_json({"inner": {"rows": [*rows, odd], "none": {}}, 5: np.array([1.0, np.inf])}, tmp_path / "r.json")
    text = (tmp_path / "r.json").read_text()
    assert json.loads(text) == {"inner": {"rows": [*rows, {"head": None, "id": 3}], "none": {}}, "5": [1.0, None]}
    assert text.count("\n") == len(rows) + 9

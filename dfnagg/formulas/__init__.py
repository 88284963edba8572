"""Users' formulas: parsed, evaluated, differentiated and enclosed. None is run as Python.

| Module | Job |
|---|---|
| `formula` | A formula as a graph of operations, with its values and derivatives. |
| `parsing` | From text to a formula. |
| `inequalities` | From text such as "1 < z <= 2" to its single inequalities. |
| `criteria` | Conditions on a position: inequalities joined by and, or and not. |
| `enclosure` | Guaranteed limits on a formula over a triangle or a segment. |
| `random_field` | The Gaussian random field, which is one of the operations. |
"""

"""Users' formulas: parsed, evaluated, differentiated and enclosed. None is run as Python."""

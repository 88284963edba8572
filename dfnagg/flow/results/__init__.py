"""What follows from a state: flows, balances, fields, warnings and diagnostics."""

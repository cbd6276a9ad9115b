"""The algorithms, one folder each: its parameters, its estimate, its fit and its plots. `table` names them."""

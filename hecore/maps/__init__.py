"""How products look: legends, coastlines and borders, and the PNG map."""

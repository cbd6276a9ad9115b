"""Match estimates with references, and score them."""

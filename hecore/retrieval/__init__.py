"""Rain-rate algorithms."""

"""What all flows stand on: deployments, runs and their reports, workers, and the way into the store."""

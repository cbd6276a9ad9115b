"""The regional retrieval for warm rain (Kuligowski et al., on Hawaii). `docs/regional.md` describes it."""

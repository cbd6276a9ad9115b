"""The products in the catalogue and the store: publishing them, finding them, and deleting their files."""

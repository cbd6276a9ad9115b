"""The catalogue's schema, a version at a time. A released one is never edited."""

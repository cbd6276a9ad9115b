"""One module a page or kind of file."""

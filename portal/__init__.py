"""The public portal: pages, API and tiles."""

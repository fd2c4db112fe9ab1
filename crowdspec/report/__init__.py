"""One HTML file that works offline, for a solve, a comparison or a sweep."""

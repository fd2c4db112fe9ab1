"""The parts of a report: one HTML file that works offline, with charts and tables to explore."""

"""CSV, Excel and benchmark files, read into typed columns."""

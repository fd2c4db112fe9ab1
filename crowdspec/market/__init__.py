"""The market as frozen columns, and the way from a spec to it."""

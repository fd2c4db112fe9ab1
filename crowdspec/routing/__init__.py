"""Routes: their evaluation, the search for them, and the listing and pricing of bundles."""

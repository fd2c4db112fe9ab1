"""Feasible bundles and their routes."""

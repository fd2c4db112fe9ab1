"""Acceptance models: distributions of the least pay for which a driver carries a bundle."""

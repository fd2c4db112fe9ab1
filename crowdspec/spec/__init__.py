"""The spec language: its sections, overrides and messages."""

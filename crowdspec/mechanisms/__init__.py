"""Mechanisms: who gets what, at what pay. Each is a folder, and imports no other."""

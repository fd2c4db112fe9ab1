"""A whole day: rounds of any mechanism, driven by real events or by a simulation."""

"""Which mechanism should we use? Simulate, compare, sweep, fit and generate."""

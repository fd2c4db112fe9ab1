"""Travel oracles: minutes and distances between places."""

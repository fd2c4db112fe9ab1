"""What mechanisms are built from: their base classes, bids, Clarke pivots, and the games that an audit plays."""

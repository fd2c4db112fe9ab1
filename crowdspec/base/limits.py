"""The sizes past which input is refused. Each is well above real use; docs/limits.md lists them."""

SPEC_BYTES = 32 * 2**20
TABLE_BYTES = 512 * 2**20
TABLE_LINES = 5_100_000
"""Of a table of `[agents]` that is read whole: room for the most agents, with titles and notes."""
NESTING = 16
AGENTS = 5_000_000
"""Tasks, and drivers, and their trips, after `count` is applied."""
AGENT_CELLS = 100_000_000
"""Tasks times their depots, windows and other columns, and likewise for drivers, after `count` is applied."""
DEPOT_PAIRS = 10_000_000
"""Pairs of a task and a depot that holds it."""
BUNDLES = 5_000_000
"""Bundles that are listed, and bids in a table."""
PAIRS_WITHIN_REACH = 200_000_000
"""Pairs of a trip and a task that it could carry, where bundles are priced."""
CONSTRAINT_PAIRS = 30_000_000
"""Pairs of a driver and a task in one constraint that filters or groups both."""
MODEL_PAIRS = 5_000_000
"""Pairs of a driver and a task, up to which the labelled model has `carries`."""
BID_TASKS = 50_000_000
"""Tasks named in all the bids of a table together."""
TASKS_WITHIN_REACH = 3_000
"""Tasks that one trip could carry alone, and half their depots, where it may also carry several."""
PARTIAL_ROUTES = 4_000_000
"""Partial routes held for one trip while its bundles are listed."""
MATRIX_PLACES = 10_000
"""Places among which every pair's travel is held in memory."""
LARGEST_NUMBER = 1e12
"""Beyond this, sums of money lose their cents in double precision."""

TOLERANCE = 1e-9
"""Bundle rules and time windows hold to within this."""
ROUNDS = 100_000
"""Of one day."""

"""How long a default audit takes, and how many trials it makes in that time."""

from collections.abc import Iterator

from benchmarks.harness import SHARED, Table, command

AUCTIONS = SHARED / "cases" / "auction"


def run() -> Iterator[Table]:
    table = Table(
        "Audit",
        "The whole `crowdspec audit` command with default settings, beside one `crowdspec solve` of the same spec. "
        "The target is 60 s. Lies are those tried for `truthful`; on generated markets they stop at the first gain.",
        ["Market", "Mechanism", "One solve", "Audit", "Lies: own, generated", "Largest gain", "Cut short", "Memory"],
    )
    command("audit", AUCTIONS / "toy.toml", "--lies", 1, "--markets", 8)
    for market in ("toy", "melbourne-100"):
        for kind in ("vcg", "greedy"):
            arguments = AUCTIONS / f"{market}.toml", "--set", f"mechanism.kind={kind}", "--json"
            solve, audit = command("solve", *arguments), command("audit", *arguments)
            truthful = next(entry for entry in audit.result["properties"] if entry["name"] == "truthful")
            lies = f"{truthful['own_trials']}, {truthful['trials'] - truthful['own_trials']}"
            gain = "none" if truthful["own_amount"] is None else f"{truthful['own_amount']:.2f}"
            cut_short = "yes" if audit.result["cut_short"] else "no"
            table.add(market, kind, solve.time, audit.time, lies, gain, cut_short, audit.memory)
    yield table

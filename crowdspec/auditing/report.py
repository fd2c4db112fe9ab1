"""What an audit found."""

import dataclasses
import json
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crowdspec.base.docs import documented
from crowdspec.base.terminal import printable
from crowdspec.base.writing import write_files
from crowdspec.report.page import Provenance

LIE_SCENARIO = "lie"
EMPTY = (
    "FAILED: nothing was assigned on any market, so no promise was put to the test. Raise the pay, or give the search "
    "more markets or time."
)
NOT_A_PROOF = (
    "A search is not a proof: a property that held here may still break on a market or a lie that was not tried."
)


@documented
@dataclass(frozen=True)
class Counterexample:
    """A violation, on as small a market as it could be shrunk to."""

    story: str
    """Who lied, how, and what they gained; or who lost what."""
    amount: float | None
    """The gain, the loss or the shortfall. None for a fault of feasibility."""
    drivers: int
    """How many drivers the market has."""
    tasks: int
    """How many tasks the market has."""
    generated: bool
    """Whether it comes from a generated market, and not from the spec's own."""
    claimed: bool
    """Whether the mechanism claims the property on this very market."""
    spec: dict[str, Any] | None
    """The market, with any lie as the scenario `lie`. None if it could not be written so that `solve` reproduces it."""

    def to_toml(self) -> str | None:
        """`spec` as a file for `crowdspec solve`, or None where there is no `spec`."""
        import tomli_w

        if self.spec is None:
            return None
        hint = f" Solve it as it is, and then with --scenario {LIE_SCENARIO}." if "scenarios" in self.spec else ""
        comment = textwrap.fill(printable(self.story + hint), 100, initial_indent="# ", subsequent_indent="# ")
        return f"{comment}\n{tomli_w.dumps(self.spec)}"


@documented
@dataclass(frozen=True)
class Finding:
    """One property."""

    name: str
    """Such as `truthful` or `feasible`."""
    claimed: bool
    """Whether the mechanism claims it on the spec's market."""
    claim_reason: str
    """The mechanism's reason for claiming it, or for not."""
    holds: bool | None
    """True if no trial broke it, False if one did, and None if there was none."""
    reason: str | None
    """Why there was no trial."""
    trials: int
    """How many times the property was tested, on all markets."""
    own_trials: int
    """Those on the spec's own market."""
    on_own_market: str | None
    """The largest violation found on the spec's own market, before shrinking."""
    own_amount: float | None
    """The size of that violation, as `Counterexample.amount`."""
    counterexample: Counterexample | None
    """A shrunk violation, if any was found."""

    @property
    def breaks_claim(self) -> bool:
        """Whether it broke on a market where the mechanism claims it."""
        return self.counterexample is not None and self.counterexample.claimed

    @property
    def verdict(self) -> str:
        """The finding in one line."""
        if self.holds is None:
            return f"not applicable: {self.reason}"
        if self.holds:
            return f"held in {_count(self.trials, 'trial')} ({self.own_trials:,} on this market)"
        place = "this market" if self.on_own_market else "a generated market"
        return f"VIOLATED on {place}" + (", where it is claimed" if self.breaks_claim else "")


@documented
@dataclass(frozen=True)
class Audit:
    """The result of `crowdspec.audit`. Index it by a property's name."""

    mechanism: str
    """The `kind` of the mechanism that was audited."""
    seed: int
    """The seed that repeats this search."""
    properties: tuple[Finding, ...]
    """A finding for each property."""
    generated_markets: int
    """How many small markets were searched beside the spec's own."""
    cut_short: bool
    """Whether a time limit ended any of the work, so that the same seed may give another report."""
    notes: tuple[str, ...]
    """Remarks on what the search could not cover."""
    warnings: tuple[str, ...]
    """What reading and solving the spec warned of."""
    _inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False)
    empty: bool = False
    """Whether nothing was assigned on any market, so that no promise was put to the test."""
    _provenance: Provenance | None = field(default=None, repr=False, compare=False)

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.properties}[name]

    @property
    def passed(self) -> bool:
        """False if a property broke on a market where the mechanism claims it, or if the audit is `empty`."""
        return not self.empty and not any(finding.breaks_claim for finding in self.properties)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        return {
            "version": 1,
            "mechanism": self.mechanism,
            "passed": self.passed,
            "empty": self.empty,
            "seed": self.seed,
            "generated_markets": self.generated_markets,
            "cut_short": self.cut_short,
            "properties": [dataclasses.asdict(finding) for finding in self.properties],
            "notes": [*self.notes, NOT_A_PROOF],
            "warnings": list(self.warnings),
        }

    def to_json(self) -> str:
        """`to_dict` as text, which is what `--json` prints."""
        return json.dumps(self.to_dict())

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write each counterexample as `PROPERTY.toml`, and return those paths."""
        examples = {Path(folder, f"{found.name}.toml"): found.counterexample for found in self.properties}
        texts = {path: text for path, example in examples.items() if example and (text := example.to_toml())}
        write_files(texts, self._inputs)
        return list(texts)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report, as one HTML file that works offline."""
        from crowdspec.auditing.page import audit_page

        audit_page(self, self._provenance).write(Path(path), self._inputs)

    def _repr_html_(self) -> str:
        from crowdspec.auditing.page import audit_page

        return audit_page(self, self._provenance).brief()

    @property
    def ending(self) -> str:
        """The verdict in a sentence."""
        broken = ", ".join(finding.name for finding in self.properties if finding.breaks_claim)
        return (
            f"FAILED: the claim of {broken} is broken." if broken else EMPTY if self.empty else "No claim was broken."
        )

    def __str__(self) -> str:
        width = max(len(finding.name) for finding in self.properties)
        lines = [
            f"Audit of {self.mechanism}: seed {self.seed}, {_count(self.generated_markets, 'generated market')}",
            "",
        ]
        for finding in self.properties:
            claim = "claimed" if finding.claimed else "not claimed"
            lines.append(f"{finding.name:<{width}}  {claim:<11}  {finding.verdict}")
        for finding in self.properties:
            lines += ["", finding.name] * bool(texts := evidence(finding)) + [_wrapped(text, "  ") for text in texts]
        return printable("\n".join([*lines, "", *(_wrapped(text) for text in (*self.notes, self.ending, NOT_A_PROOF))]))


def evidence(finding: Finding) -> list[str]:
    if (example := finding.counterexample) is None:
        return []
    texts = []
    if finding.claim_reason and not finding.claimed:
        texts.append(f"Not claimed on this market: {finding.claim_reason}.")
    if finding.on_own_market not in (None, example.story):
        texts.append(f"On this market: {finding.on_own_market}")
    size = f"{_count(example.drivers, 'driver')} and {_count(example.tasks, 'task')}"
    texts.append(f"With {size} of {'a generated' if example.generated else 'this'} market: {example.story}")
    if example.spec is None:
        texts.append("It was not written as a spec.")
    return texts


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, initial_indent=indent, subsequent_indent=indent)

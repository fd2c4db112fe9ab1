"""The report of an audit."""

from crowdspec.auditing.report import NOT_A_PROOF, Audit, evidence
from crowdspec.outcome.headline import guarantee_words
from crowdspec.report.page import Block, Page, Provenance, list_block


def audit_page(audit: Audit, provenance: Provenance | None) -> Page:
    rows = [[guarantee_words(each.name), "yes" if each.claimed else "no", each.verdict] for each in audit.properties]
    blocks = [
        Block("Promises", headings=["promise", "claimed", "finding"], rows=rows, notes=audit.notes, is_brief=True)
    ]
    for finding in audit.properties:
        if example := finding.counterexample:
            title = f"Counterexample: {finding.name.replace('_', ' ')}"
            blocks.append(Block(title, points=evidence(finding), code=example.to_toml() or ""))
    return Page(
        f"Audit of {audit.mechanism}",
        f"seed {audit.seed} · the spec's market and {audit.generated_markets:,} generated ones",
        [*blocks, *list_block("Warnings", audit.warnings)],
        [audit.ending, NOT_A_PROOF],
        provenance=provenance,
    )

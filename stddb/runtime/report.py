"""What became of the files that a command was given."""

from dataclasses import dataclass, field

from stddb.runtime.progress import log


@dataclass
class Report:
    indexed: list[str] = field(default_factory=list)  # recording ids
    unchanged: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # each names a file and the cause
    judgments: int = 0  # that were imported
    watched: dict[str, int] = field(default_factory=dict)  # likely hits in those indexed
    turns: int = 0  # that were imported
    described: list[str] = field(default_factory=list)  # by a table of metadata

    def _fail(self, line: str) -> None:
        log.error("%s", line)
        self.failures.append(line)

    def _add(self, other: "Report") -> None:
        """Count what the same step did in another file."""
        self.indexed += other.indexed
        self.unchanged += other.unchanged
        self.failures += other.failures
        self.judgments += other.judgments
        self.turns += other.turns

    def _include(self, later: "Report") -> None:
        """Count what a later step did to the same recordings."""
        changed = set(later.indexed)
        self.indexed += [name for name in self.unchanged if name in changed]
        self.unchanged = [name for name in self.unchanged if name not in changed]
        self.failures += later.failures

"""What the user is told about how a file was understood."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """`notes` say what was done, and `warnings` what may have been misread."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

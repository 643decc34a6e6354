"""The choices that settle what a table leaves open."""

from dataclasses import dataclass

from bayes_irl.errors import require_choice

CHOICES = {
    "negative": ("error", "drop", "zero"),
    "missing": ("skip", "zero"),
    "uncertain": ("keep", "drop"),
    "date_order": ("dmy", "mdy"),
}


@dataclass(frozen=True)
class Rules:
    negative: str = "error"
    missing: str = "skip"
    uncertain: str = "keep"
    date_order: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) != getattr(Rules, name):
                require_choice(name, getattr(self, name), choices)

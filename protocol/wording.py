"""Help with the sentences that users read."""


def counted(count: int, noun: str) -> str:
    """Such as "1 pull" or "1,200 pulls"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

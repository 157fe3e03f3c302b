"""Which of a stock's warnings matter most."""

# A fault of lbar's own, which leaves the stock with no other result.
BREAKDOWN = "breakdown"
TOPICS = [
    BREAKDOWN,
    "status",
    "analyst",
    "advice",
    "series",
    "life history",
    "samples",
    "selectivity",
    "fit",
    "data",
    "lengths",
    "lc",
    "diagnostics",
    "sampling",
    "models",
    "confidentiality",
]


def rank_of_topic(topic: str) -> int:
    return TOPICS.index(topic) if topic in TOPICS else len(TOPICS)

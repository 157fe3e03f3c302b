"""Which of a stock's warnings matter most."""

TOPICS = [
    "status",
    "analyst",
    "advice",
    "life history",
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

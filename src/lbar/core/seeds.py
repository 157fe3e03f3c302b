"""Random streams that do not depend on the order of jobs or the number of cores."""

import hashlib


def seed_for(seed: int, *names: str) -> int:
    """Derive a 64-bit seed from the project's seed and names, such as a stock and a purpose."""
    return int.from_bytes(hashlib.sha256("/".join([str(seed), *names]).encode()).digest()[:8])

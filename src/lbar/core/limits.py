"""Sizes beyond which lbar refuses at once rather than run out of time or memory."""

MAX_FILE_BYTES = 8 * 2**30
MAX_DECOMPRESSED_BYTES = 16 * 2**30
# Excel and R files are unpacked in memory.
MAX_IN_MEMORY_BYTES = 2**30
MAX_LINE_BYTES = 2**20
MAX_COLUMNS = 2_000
MAX_ROWS = 20_000_000
MAX_TABLE_CELLS = 2_000_000
MAX_YEARS = 200
# The most change points in one mean-length model.
MAX_CHANGES = 12
MAX_LENGTH_CLASSES = 20_000
# Result tables keep ten significant digits.
NUMBER_FORMAT = "%.10g"


def most_unpacked(packed_bytes: int) -> int:
    """Return the most bytes that a compressed file of this size may unpack to.

    Real tables compress about a hundredfold at most, so the limit leaves a wide margin.
    """
    return max(700 * packed_bytes, 2**26)


# The most processes that the standard library allows in a pool on Windows.
MOST_WORKERS = 61

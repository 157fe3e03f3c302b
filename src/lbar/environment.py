"""The environment variables that lbar's commands and jobs run under."""

import os

# Through these, a library would compile, validate or draw otherwise than on another machine.
_UNHEEDED = ("NUMBA_", "PANDERA_", "MPLBACKEND", "MATPLOTLIBRC")


def settle_environment() -> None:
    """Before the scientific libraries are loaded."""
    for name in [name for name in os.environ if name.startswith(_UNHEEDED)]:
        del os.environ[name]
    # The matrices are tiny, and threads would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

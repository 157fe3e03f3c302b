"""Convert settings that were written for an earlier release to the current format."""

from typing import Any

SINGLE_MODEL_CAVEAT = (
    "The config sets models.integrated.ensemble to false, but the single model no longer exists."
    " The ensemble was fitted in its place, so the numbers may differ from earlier ones. Remove"
    " the key."
)


def migrate_stock(settings: Any) -> Any:
    """Return a stock's settings without the obsolete key `models.integrated.ensemble`.

    The ensemble is always fitted. If the key was false, the results may therefore differ from
    earlier ones, and the stock gets a caveat that says so.
    """
    match settings:
        case {"models": {"integrated": {"ensemble": ensemble, **integrated}, **models}}:
            settings = settings | {"models": models | {"integrated": integrated}}
            if str(ensemble).casefold() in ("false", "no", "off", "0"):
                caveats = settings.get("caveats", [])
                caveats = caveats if isinstance(caveats, list) else [caveats]
                settings["caveats"] = [*caveats, SINGLE_MODEL_CAVEAT]
    return settings

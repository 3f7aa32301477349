"""What a scan gave, and where its other pixels went."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from scanner.errors import ScannerError
from ui.cli.output import say, warn

if TYPE_CHECKING:
    from scanner.cloud import Cloud


def tell(cloud: "Cloud") -> None:
    """Print the number of points, the pixels that each cause removed, and any warnings."""
    tell_counts("points", cloud.status.size, cloud.rejected, cloud.warnings)


def tell_counts(what: str, pixel_count: int, rejected: Mapping[str, int], warnings: Iterable[str]) -> None:
    from scanner.cloud import Status

    kept = pixel_count - sum(rejected.values())
    say(f"{kept:,} {what} from {pixel_count:,} pixels ({100 * kept / pixel_count:.1f} %).")
    for cause, count in sorted(rejected.items(), key=lambda item: -item[1]):
        if count:
            say(f"{count:>12,} {100 * count / pixel_count:5.1f} %  {Status[cause.upper()].meaning}")
    for warning in warnings:
        warn(warning)


def counts(cloud: "Cloud") -> dict[str, Any]:
    return {"points": cloud.point_count, "rejected": cloud.rejected, "warnings": list(cloud.warnings)}


def require_points(cloud: "Cloud") -> None:
    """Fail the job, with the main cause, if the cloud is empty."""
    from scanner.batch.outcome import why_empty

    if not cloud.point_count:
        raise ScannerError(why_empty(cloud.rejected))

"""Moves a site to another partition without missing or repeating a tick.

Workers learn of a site's new position at different moments. So they do not act on it, but on the
keeper's assignment, which names a time in the near future. Until then both partitions forecast the
site and the old one publishes; from then on the new one does.
"""

import math
from collections.abc import Mapping, Sequence

import msgspec

KEY = "assignment"  # stored in the config topic
_NOTICE_SECONDS = 120  # for every worker to have read the assignment, and fetched the history
# A worker that was down still publishes the ticks of the last three hours.
_KEPT_SECONDS = 4 * 3600


class Ownership(msgspec.Struct, frozen=True, array_like=True):
    """A partition publishes a site's ticks up to a time. The order of the fields is stored."""

    partition: int
    until: float = math.inf  # in seconds since 1970; a tick at that time is the next owner's


# By site, in order of time. The last never ends.
Assignment = dict[str, list[Ownership]]


def updated_assignment(
    published: Assignment, owners: Mapping[str, int], now: float, step_seconds: int
) -> Assignment:
    """The assignment that leads each site to the partition that its position now calls for."""
    # One tick more, at which the new owner sees open alerts without announcing them again.
    handover_at = now + _NOTICE_SECONDS + step_seconds
    assignment = {}
    for site, owner in owners.items():
        *earlier, last = published.get(site) or [Ownership(owner)]
        if last.partition != owner:
            earlier.append(Ownership(last.partition, handover_at))
        recent = [ownership for ownership in earlier if ownership.until > now - _KEPT_SECONDS]
        assignment[site] = [*recent, Ownership(owner)]
    return assignment


def moving_sites(published: Assignment, owners: Mapping[str, int]) -> Assignment:
    """The part of an assignment that differs from what the sites' positions call for."""
    return {
        site: published[site]
        for site, owner in owners.items()
        if site in published and published[site] != [Ownership(owner)]
    }


def publisher(ownerships: Sequence[Ownership], tick_seconds: float) -> int:
    """The partition that publishes a site's tick."""
    return next(ownership.partition for ownership in ownerships if tick_seconds < ownership.until)

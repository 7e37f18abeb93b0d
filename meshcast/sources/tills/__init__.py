"""Tills whose receipts are fetched through their APIs."""

from meshcast.sources.declaration import SourceType

TYPES: tuple[SourceType, ...] = ()

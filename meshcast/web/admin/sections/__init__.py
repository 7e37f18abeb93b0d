"""The settings pages, a module each. A new one is listed here and in templates/admin/base.html."""

from meshcast.web.admin.sections import (
    access,
    alerts,
    backup,
    channels,
    events,
    general,
    setup,
    sites,
    sources,
    uploads,
    zones,
)

SECTIONS = (
    setup,
    general,
    sites,
    events,
    sources,
    uploads,
    alerts,
    channels,
    access,
    backup,
    zones,
)

"""Warnings that are given once."""

import logging
from collections.abc import Mapping

log = logging.getLogger(__name__)


class Noticing:
    """An agent or a task that may notice, while it plays, that a guess was wrong or that it is misused."""

    def noticed(self) -> Mapping[object, str]:
        """Each warning by a key, which stays the same while its text may change."""
        return {}

    @property
    def told(self) -> dict[object, str]:
        return vars(self).setdefault("_told", {})

    def tell(self, found: Mapping[object, str] | None = None) -> None:
        for key, text in (found or self.noticed()).items():
            if key not in self.told:
                self.told[key] = text
                log.warning(text)

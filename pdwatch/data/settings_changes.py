"""How two sets of settings differ, and whether a difference loosens a control."""

import math
from dataclasses import dataclass
from typing import Any

from pdwatch.data.settings import RESULT_SECTIONS, Settings

GOVERNED = (*RESULT_SECTIONS, "approval", "notifications", "load")
"""The sections that bear on results or controls."""

_NAMED = 5
_CONTROLS = ("policy.", "approval.", "notifications.", "data.default_types", "portfolio.primary_order")
_STRICTER_WHEN_HIGHER = (
    *("_p", "_floor", "prudent_confidence", "supervisory_statuses"),
    *("strict", "gate_level", "gate_min_defaults"),
)
_STRICTER_WHEN_LOWER = (
    *("_amber", "_red", "_ratio", "_months", "_days", ".correlation", ".min_defaults", "_min_firms", "_min_assets"),
    *("level_without_capped", "watch_percentile", "watch_notches", "gate_max_vif"),
)


@dataclass(frozen=True)
class SettingChange:
    name: str
    old: Any
    new: Any

    def __str__(self) -> str:
        if not isinstance(self.new, dict):
            return f"{self.name} from {self.old} to {self.new}"
        keys = [key for key in self.old | self.new if self.old.get(key) != self.new.get(key)]
        old, new = ({key: table[key] for key in keys[:_NAMED] if key in table} for table in (self.old, self.new))
        more = f" and in {len(keys) - _NAMED:,} more keys" if len(keys) > _NAMED else ""
        return f"{self.name} from {old} to {new}{more}"

    @property
    def loosens(self) -> bool:
        """Whether it is a change to a control that is not known to make that control stricter."""
        if self.name == "approval.approvers":
            return bool(self.old) and (not self.new or not set(self.new) <= set(self.old))
        if self.name in ("data.default_types", "notifications.blocks"):
            return not set(self.old) <= set(self.new)
        if self.name == "approval.propose_after_months":  # 0 is never
            return bool((self.new or math.inf) > (self.old or math.inf))
        if not self.name.startswith(_CONTROLS):
            return False
        if self.name.endswith(_STRICTER_WHEN_HIGHER):
            return bool(self.new < self.old)
        return not self.name.endswith(_STRICTER_WHEN_LOWER) or bool(self.new > self.old)


def setting_changes(before: Settings, after: Settings) -> list[SettingChange]:
    """Return each governed setting that differs."""
    old, new = (one.model_dump(mode="json", include=set(GOVERNED)) for one in (before, after))
    return [
        SettingChange(f"{section}.{key}", old[section][key], value)
        for section, values in new.items()
        for key, value in values.items()
        if old[section][key] != value
    ]

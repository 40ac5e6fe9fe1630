"""The section [load] of the settings."""

from pdwatch.validation.policy import Section


class Load(Section):
    pass

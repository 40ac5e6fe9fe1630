"""The section [feeds] of the settings."""

from pdwatch.validation.policy import Section


class Feeds(Section):
    pass

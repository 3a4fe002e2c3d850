"""Moved to the registry."""

from hmmkit.formats.registry import refuse_other_formats as refuse_other_formats

"""Triggers for anticipatory action: choosing them, and what they will deliver in years that they have not seen."""

from tableval.inference.triggers.tables import choose_trigger, trigger_table, trigger_years

__all__ = ["choose_trigger", "trigger_table", "trigger_years"]

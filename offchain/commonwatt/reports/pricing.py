"""What the settlement rule implies about prices, for those who explain a bill."""

from commonwatt.model.rule import Rule


def has_use_charges(rule: Rule) -> bool:
    """Whether a bill holds more than energy times prices."""
    return rule.tie_line_micro > 0 or rule.exponent > 1

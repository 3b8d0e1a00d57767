"""Is the skill real? Intervals for scores, and paired comparison of systems."""

from tableval.inference.bootstrapping import bootstrap
from tableval.inference.comparing import compare

__all__ = ["bootstrap", "compare"]

"""Is the skill real? Intervals for scores, and paired comparison of systems."""

from tableval.inference.bootstrapping import bootstrap
from tableval.inference.comparing import compare
from tableval.inference.signal import signal_test

__all__ = ["bootstrap", "compare", "signal_test"]

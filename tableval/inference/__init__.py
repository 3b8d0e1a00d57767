"""Is the skill real? Intervals for scores, and paired comparison of systems."""

from typing import TYPE_CHECKING

from tableval.core.lazy import on_first_use

if TYPE_CHECKING:
    from tableval.inference.bootstrapping import bootstrap
    from tableval.inference.comparing import compare
    from tableval.inference.signal import signal_test
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = ["bootstrap", "compare", "signal_test"]

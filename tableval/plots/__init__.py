"""Tables to ggplots. Importing this package loads plotnine."""

from tableval.plots.maps import plot_map
from tableval.plots.percentile_map import ver_map
from tableval.plots.tercile_maps import tercile_plot, tfc_plot

__all__ = ["plot_map", "tercile_plot", "tfc_plot", "ver_map"]

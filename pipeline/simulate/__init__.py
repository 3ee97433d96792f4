"""Where reference networks come from, and which values go missing. `study.registry` lists both kinds."""

from pipeline.simulate.missingness import Conditional, Missingness, hide
from pipeline.simulate.source import Source

__all__ = ["Conditional", "Missingness", "Source", "hide"]

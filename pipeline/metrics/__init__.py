"""How bad an estimate is. `study.registry` lists the metrics."""

from pipeline.metrics.kl import kl_joint, kl_leaf
from pipeline.metrics.measured import Measurable, Measured

__all__ = ["Measurable", "Measured", "kl_joint", "kl_leaf"]

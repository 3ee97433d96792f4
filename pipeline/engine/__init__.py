"""Exact inference: plan, compile and run circuits.

Code outside the engine uses the names below, and never touches plans, components or workspaces. For kernels of
its own it may also import `jit`, `jit.bare_arrays`, `jit.lanes`, `jit.chain_lanes`, `arithmetic` and `threads`.
"""

from pipeline.engine.circuit import Circuit, Component, compile_circuit, compile_for_em
from pipeline.engine.e_step import EStep
from pipeline.engine.marginals import family_marginals, leaf_divergences
from pipeline.engine.question import Answers, Question, is_tractable
from pipeline.engine.rowwise import (
    draw_completions,
    impossible_rows,
    missing_posteriors,
    most_probable,
    node_posteriors,
    require_possible,
    row_log_likelihoods,
)
from pipeline.engine.sampling.blocks import BlockSampler
from pipeline.engine.sampling.rows import RowSampler, sizes_of_respondents

__all__ = [
    "Answers",
    "BlockSampler",
    "Circuit",
    "Component",
    "EStep",
    "Question",
    "RowSampler",
    "compile_circuit",
    "compile_for_em",
    "draw_completions",
    "family_marginals",
    "impossible_rows",
    "is_tractable",
    "leaf_divergences",
    "missing_posteriors",
    "most_probable",
    "node_posteriors",
    "require_possible",
    "row_log_likelihoods",
    "sizes_of_respondents",
]

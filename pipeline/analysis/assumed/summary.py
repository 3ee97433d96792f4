"""What a fit assumed, in plain lines for its summary and its report."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pipeline._option_names import option
from pipeline.analysis.assumed.knowledge import Kept
from pipeline.analysis.options import FitOptions
from pipeline.estimators.priors import prior_by_node, says_given
from pipeline.model import Dataset, Network
from pipeline.model.align import tells_apart
from pipeline.model.arrays import Bools
from pipeline.model.errors import listed, quoted
from pipeline.model.knowledge import Knowledge
from pipeline.model.weights import worth_of_a_unit

_SHOWN_NODES = 8
_SHOWN_COLUMNS = 60
_SHOWN_MARKERS = 8
_SHOWN_CONFIGURATIONS = 3

Missing = Mapping[str, Mapping[str, int]]  # by node, and by the text that the file had: how many rows


def assumptions(network: Network, data: Dataset, missing: Missing, kept: Kept, asked: FitOptions) -> dict[str, str]:
    """By their headings. One that would say nothing is left out."""
    prior = asked.prior
    is_bare = not network.has_tables and not network.declared.stated
    lines = {
        "kept from the file": ""
        if is_bare
        else _joined(_kept(network, kept, asked.fix)) or "its states and arcs alone",
        "not kept": _joined(_not_kept(network, data, kept, asked.learner.name, asked.fix)),
        "replaced": _replaced(network, kept.known, asked),
        "your knowledge": _joined(_described(network, kept.of_the_user, asked.fix)),
        "known arcs": _joined(_of_arcs(asked.learner.options)) if asked.learner.learns_arcs else "",
        "prior": ", ".join(f"{node}={own}" for node, own in prior.items()) if isinstance(prior, Mapping) else prior,
        "decisions": _joined(_nodes("{} are observed causes", network, map(network.index, network.declared.decisions))),
        "hidden states": _joined(_hidden(network, data, kept.known)),
        "weights": _weights(data),
        "missing values": _missing(missing),
    }
    return {heading: str(line) for heading, line in lines.items() if line}


def contradicted(network: Network, data: Dataset, kept: Kept) -> str | None:
    """Which zeros the data contradict, if any."""
    if kept.contradiction is None:
        return None
    cells, first_row, n_rows = kept.contradiction
    rows = np.flatnonzero(network.row_sums(cells.astype(np.float64)))
    places = " and ".join(map(network.describe_row, rows[:_SHOWN_CONFIGURATIONS].tolist()))
    if len(rows) > _SHOWN_CONFIGURATIONS:
        places += f" and {len(rows) - _SHOWN_CONFIGURATIONS:,} more parent configurations"
    others = f" and {n_rows - 1:,} more rows contradict" if n_rows > 1 else " contradicts"
    return f"the zeros of {places}, which {data.describe_row(first_row)}{others}"


def _joined(parts: Iterable[str]) -> str:
    return "; ".join(parts)


def _nodes(words: str, network: Network, nodes: Iterable[int]) -> Iterator[str]:
    if names := [network.names[node] for node in sorted(nodes)]:
        yield words.format(listed(names, _SHOWN_NODES))


def _kept(network: Network, kept: Kept, fixed: Collection[str]) -> Iterator[str]:
    known = kept.known.nodes
    users = kept.of_the_user
    yield from _nodes("the whole CPT of {}", network, set(map(network.index, fixed)))
    zeros = {node: _kept_zeros(network, kept.known, node) for node in known if network.names[node] not in fixed}
    is_certain = {node: bool(((~own).sum(axis=-1) == 1).all()) for node, own in zeros.items() if own.any()}
    yield from _nodes("the deterministic CPT of {}", network, [node for node in is_certain if is_certain[node]])
    partly = [node for node in is_certain if not is_certain[node]]
    count = sum(int(zeros[node].sum()) for node in partly)
    yield from _nodes(f"{count:,} {'zero' if count == 1 else 'zeros'} in {{}}", network, partly)
    noisy = [node for node, own in known.items() if own.off and not users.of(node).off]
    yield from _nodes("the noisy-MAX form of {}", network, noisy)
    worth = [node for node, own in known.items() if own.experience is not None and users.of(node).experience is None]
    yield from _nodes("the experience of {}", network, [node for node in worth if network.names[node] not in fixed])
    not_at_random = [node for node, own in known.items() if own.informative and not users.of(node).informative]
    yield from _nodes("that values of {} are missing not at random", network, not_at_random)


def _kept_zeros(network: Network, known: Knowledge, node: int) -> Bools:
    own = known.of(node)
    if not own.keeps_zeros and own.experience is None:
        return np.zeros(1, bool)
    rows = network.table(node).reshape(-1, network.cards[node])
    is_kept = (rows == 0) & (own.keeps_zeros or np.asarray(own.experience).reshape(-1, 1) > 0)
    return is_kept if own.lost_zeros is None else is_kept & ~own.lost_zeros.reshape(rows.shape)


def _not_kept(network: Network, data: Dataset, kept: Kept, method: str, fixed: Collection[str]) -> Iterator[str]:
    known = kept.known
    blamed: set[int] = set()
    if kept.contradiction is not None:
        yield contradicted(network, data, kept) or ""
        blamed = set(np.flatnonzero(np.logical_or.reduceat(kept.contradiction.cells, network.offsets[:-1])).tolist())
    lost = {node for node, own in known.nodes.items() if own.lost_zeros is not None and own.lost_zeros.any()}
    yield from _nodes("zeros in {}", network, lost - blamed)
    stated = {network.index(name): own for name, own in network.declared.stated.items() if name not in fixed}
    noisy = [node for node, own in stated.items() if own.off and not known.of(node).off]
    yield from _nodes("the noisy-MAX form of {}", network, noisy)
    worth = [node for node, own in stated.items() if any(own.experience) and known.of(node).experience is None]
    yield from _nodes("the experience of {}", network, worth)
    not_at_random = [node for node, own in stated.items() if own.missing_rates and not known.of(node).informative]
    yield from _nodes("that values of {} are missing not at random", network, not_at_random)
    if kept.unhonoured:
        yield f"the method {method} cannot honour {' or '.join(sorted(kept.unhonoured))}"


def _replaced(network: Network, known: Knowledge, asked: FitOptions) -> str:
    """A pointer to the prior `given`, if some CPT of the file has numbers that the fit does not use."""
    if not network.has_tables or asked.learner.is_own:
        return ""
    for node, prior in enumerate(prior_by_node(network, asked.learner.prior)):
        name = network.names[node]
        is_used = says_given(prior) or known.of(node).experience is not None or name in asked.fix
        table = network.table(node)
        if not is_used and name not in network.declared.unlearned and ((table > 0) & (table < 1)).any():
            return (
                f"the file's probabilities; with {option('prior', 'given')}, bayes builds on them where the data agree"
            )
    return ""


def _described(network: Network, known: Knowledge, fixed: Collection[str]) -> Iterator[str]:
    nodes = known.nodes
    worth = [node for node, own in nodes.items() if own.experience is not None and network.names[node] not in fixed]
    yield from _nodes("experience for {}", network, worth)
    yield from _nodes("monotone arcs into {}", network, [node for node, own in nodes.items() if own.monotone])
    yield from _nodes("bounds on {}", network, [node for node, own in nodes.items() if own.bounds])
    for group in known.ties[:_SHOWN_NODES]:
        yield from _nodes("{} are tied, and share one CPT", network, group)
    noisy = {node: own.off for node, own in nodes.items() if own.off}
    for node, off in list(noisy.items())[:_SHOWN_NODES]:
        members = list(zip(network.family(node), off, strict=True))[::-1][:_SHOWN_NODES]
        states = ", ".join(f"{network.names[member]} = {network.states[member][state]}" for member, state in members)
        yield f"{quoted(network.names[node])} is a noisy-MAX, with the off states {states}"
    if more := max(len(known.ties) - _SHOWN_NODES, 0) + max(len(noisy) - _SHOWN_NODES, 0):
        yield f"{more:,} more ties and noisy-MAX nodes"
    informative = [node for node, own in nodes.items() if own.informative]
    yield from _nodes("values of {} are missing not at random", network, informative)


def _of_arcs(options: Mapping[str, Any]) -> Iterator[str]:
    for key, word in (("start", "believed more"), ("require", "required"), ("forbid", "forbidden")):
        if options[key]:
            yield f"{len(options[key]):,} {word}"
    if options["tiers"]:
        yield f"{len(options['tiers']):,} tiers"
    yield f"at most {options['max_parents']} parents"


def _hidden(network: Network, data: Dataset, known: Knowledge) -> Iterator[str]:
    hidden = set(data.hidden)
    every_node = range(len(network.names))
    named = {node for node in hidden if network.has_tables and tells_apart(network, network.theta, node, every_node)}
    limited = {
        member for node, own in known.nodes.items() if own.inequalities or own.off for member in network.family(node)
    }
    yield from _nodes("those of {} are matched to the file's CPTs", network, named)
    yield from _nodes("those of {} follow your knowledge, and then their size", network, (hidden - named) & limited)
    yield from _nodes("those of {} are ordered by size, largest first", network, hidden - named - limited)


def _weights(data: Dataset) -> str:
    total = float(data.weights.sum())
    if data.weight_kind == "counts":
        return "" if (data.weights == 1).all() else f"counts of rows, {total:,.10g} in all"
    worth = worth_of_a_unit(data)
    if data.weight_kind == "survey":
        return f"survey weights, with an effective sample size of {worth * total:,.1f}"
    what = "their sum" if worth == 1 else "their effective sample size, as survey weights are"
    return f"fractional, and worth {worth * total:,.1f} rows, which is {what}"


def _missing(missing: Missing) -> str:
    """By the text that was read as missing, the number in each column."""
    by_text: dict[str, dict[str, int]] = defaultdict(dict)
    for node, counts in missing.items():
        for text, count in counts.items():
            by_text[text][node] = count
    texts = sorted(by_text, key=lambda text: -sum(by_text[text].values()))
    parts = [f"{quoted(text, 20) if text else 'blank'} in {_counted(by_text[text])}" for text in texts[:_SHOWN_MARKERS]]
    if rest := texts[_SHOWN_MARKERS:]:
        others = {node: sum(counts.get(text, 0) for text in rest) for node, counts in missing.items()}
        parts.append(f"{len(rest):,} other texts in {_counted({node: n for node, n in others.items() if n})}")
    return _joined(parts) or "none"


def _counted(by_node: Mapping[str, int]) -> str:
    most_first = sorted(by_node, key=lambda node: -by_node[node])
    shown = ", ".join(f"{node} ({by_node[node]:,})" for node in most_first[:_SHOWN_COLUMNS])
    more = len(by_node) - _SHOWN_COLUMNS
    return f"{shown} and {more:,} more columns, which missing_values lists" if more > 0 else shown

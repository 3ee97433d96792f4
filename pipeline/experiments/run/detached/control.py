"""Handing a sweep over, joining it, and cancelling it."""

import time
from dataclasses import replace

from pipeline._option_names import option
from pipeline.experiments.config.setting import Config
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.detached import hosting, transfer
from pipeline.experiments.run.detached.site import RemoteSite, Site, reaching, site_of
from pipeline.experiments.run.resume.register import fitted, register
from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.run.submit import RESUMABLE, Submission, SweepResult, run
from pipeline.experiments.store import Store
from pipeline.experiments.store.detachment import Detachment, ask_to_cancel, clear_state, write_state
from pipeline.model import InputError

_LOOK_SECONDS = 1.0
_CANCEL_SECONDS = 120.0
_PATIENCE = 30.0  # of the scheduler's host with the submitter's store


def join_and_run(submission: Submission) -> SweepResult:
    """Wait for any detached sweep of the store, and then compute what the store still lacks."""
    with site_of(submission.store, submission.spec, submission.note, may_be_new=True) as site:
        state = site.state()
        is_same = state is not None and _asks_the_same(site, submission.config)
        state = _join(site, state, submission)
    is_finished = is_same and state is not None and state.state == "finished"
    result = run(submission, submission.rounds(retry=not is_finished))
    done_there = min(result.skipped, state.progress.finished - state.progress.failed) if state else 0
    return replace(result, done=result.done + done_there, skipped=result.skipped - done_there)


def detach_sweep(submission: Submission) -> SweepResult:
    """Have the scheduler's host compute what the store lacks."""
    store = submission.store
    with site_of(store, submission.spec, submission.note, may_be_new=True) as site:
        state = site.state()
        if state is not None and state.state == "running":
            if not _asks_the_same(site, submission.config):
                raise InputError(
                    f"{state}. This config asks {store.url} for something else; cancel that sweep first, "
                    f"or leave out {option('detach')} to go on when it ends"
                )
            submission.note(f"already detached: {state}")
            return SweepResult(store.url, 0, 0, 0, detached=site.url)
        _join(site, state, submission)
    rounds = submission.rounds()
    if not rounds.has_work:
        return run(submission, rounds)
    store.check_writable()
    with reaching(submission.spec, submission.note) as host:
        config = register(store, rounds.config, submission.command)
        name, url = host.call(hosting.enter, tickets.make_ticket(store, "", _PATIENCE), [store.url, store.given])
        if url != store.url:
            transfer.send(RemoteSite(store, host, url))
            write_state(store, Detachment(scheduler=host.address, host=name, kept_in=url))
            submission.note(f"{name} cannot use {store.url}, so it keeps the results in {url} until you join the sweep")
        settings = tuple(replace(setting, under_em_defaults=None) for setting in config.settings)
        host.call(hosting.start, url, replace(config, settings=settings), submission.command, submission.spec.wait)
    return SweepResult(store.url, 0, rounds.skipped, 0, detached=url)


def cancel(site: Site) -> Detachment:
    """End a detached sweep, and return its last state. Its results are brought to the user's store if that is here."""
    state = site.state()
    if state is None:
        raise InputError(f"no detached sweep writes to {site.store.url}; Ctrl-C ends one that a submitter runs")
    deadline = time.monotonic() + _CANCEL_SECONDS
    if state.state == "running":
        site.call(ask_to_cancel)
    while state.state == "running":
        if time.monotonic() > deadline:
            raise ClusterError(f"the sweep has been told to stop, and has not yet: {state}")
        time.sleep(_LOOK_SECONDS)
        state = site.state() or state.model_copy(update={"outcome": "cancelled"})  # Someone who followed it saw it end.
    if isinstance(site, RemoteSite) and site.store.read_manifest() is not None:
        _close(site, state)
    return state


def _asks_the_same(site: Site, config: Config) -> bool:
    """Whether the config asks for just what the store was last asked for. One that contradicts it is refused."""
    manifest = site.store.read_manifest() or site.call(Store.read_manifest) or site.store.manifest
    for name, record in fitted(config, manifest, site.store.url).records.items():
        stored = manifest.settings.get(name)
        if stored is None or not record.row_versions.items() <= stored.row_versions.items():
            return False
        asked = record.requesting(command=stored.request.command, stopped_at=stored.request.stopped_at).request
        if asked.model_dump() != stored.request.model_dump() or record.data_version != stored.data_version:
            return False
    return True


def _join(site: Site, state: Detachment | None, submission: Submission) -> Detachment | None:
    """Wait for a detached sweep to end, and bring its results to the user's store. Returns its last state, if any."""
    note = submission.note
    is_followed = state is not None and state.state == "running"
    if state is not None:
        note(f"{state}; following it, which Ctrl-C leaves running" if is_followed else str(state))
    told = 0
    while state is not None:
        for text in state.notes[told:]:
            note(text)
        told = len(state.notes)
        if state.state != "running":
            break
        submission.report(state.progress)
        time.sleep(_LOOK_SECONDS)
        state = site.state()
    _close(site, state)
    if is_followed and state is not None and state.state in ("cancelled", "failed"):
        raise ClusterError(f"{state}\n{RESUMABLE}")
    if is_followed and state is not None and state.state == "lost":
        note(f"{state}; going on from here")
    return state


def _close(site: Site, state: Detachment | None) -> None:
    if isinstance(site, RemoteSite):
        transfer.bring(site)
        site.call(clear_state)
    if isinstance(site, RemoteSite) or state is not None:
        clear_state(site.store)

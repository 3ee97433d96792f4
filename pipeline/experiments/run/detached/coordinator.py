"""The process that runs a detached sweep."""

import signal
import threading
from contextlib import suppress

from pipeline.experiments.cluster.spec import ClusterSpec
from pipeline.experiments.config.setting import Config
from pipeline.experiments.progress import Progress
from pipeline.experiments.run.submit import Submission, run
from pipeline.experiments.store import Store, StoreError
from pipeline.experiments.store.blocking import remarking
from pipeline.experiments.store.detachment import NEWS_SECONDS, Detachment, is_cancelled, write_state

_MOST_NOTES = 200


def coordinate(store: Store, config: Config, spec: ClusterSpec, command: str, state: Detachment) -> None:
    """Run the sweep, and keep its `state` in the store up to date. A signal cancels it too."""

    def report(progress: Progress) -> None:
        state.progress = progress

    def note(text: str) -> None:
        if len(state.notes) < _MOST_NOTES:
            state.notes = [*state.notes, text]

    ended = threading.Event()
    herald = threading.Thread(target=_give_news, args=(store, state, ended), daemon=True)
    try:
        _on_signals(signal.default_int_handler)
        herald.start()
        try:
            with remarking(store.files, note):
                submission = Submission(config, store, spec, command, report, note)
                run(submission, submission.rounds())
        finally:
            _on_signals(signal.SIG_IGN)
        state.outcome = "finished"
    except KeyboardInterrupt:
        state.outcome = "cancelled"
    except Exception as error:
        state.error = str(error).partition("\n")[0] if isinstance(error, OSError) else repr(error)
        state.outcome = "failed"
    ended.set()
    herald.join()
    write_state(store, state)


def _on_signals(handler: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)  # type: ignore[arg-type]


def _give_news(store: Store, state: Detachment, ended: threading.Event) -> None:
    is_told = False
    while not ended.wait(NEWS_SECONDS):
        with suppress(StoreError):  # If it lasts, the sweep meets it too.
            write_state(store, state.model_copy(update={"outcome": None}))
            if not is_told and is_cancelled(store):
                is_told = True
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

"""The program that the scheduler runs on its host, to call one function there for a client.

It reads a line of JSON and then the pickled call, and writes the pickled result or error.
"""

import json
import os
import pickle
import sys

from pipeline.experiments.run.worker.admission import mismatch


def _main() -> None:
    header = json.loads(sys.stdin.buffer.readline())
    if fault := mismatch(header):
        sys.exit(fault)
    function, arguments = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # Nothing else may be printed there.
        try:
            pickle.dump((function(header, *arguments), None), answer)
        except Exception as error:
            pickle.dump((None, error), answer)


if __name__ == "__main__":
    _main()

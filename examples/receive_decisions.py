"""Print the decisions of `bci predict --live --lsl-out NAME`: python receive_decisions.py NAME [COUNT]"""

import itertools
import sys

import pylsl

from bcitools.hw.lsl_library import local_configuration

pylsl.set_config_content(local_configuration())  # look on this machine only
streams = pylsl.resolve_byprop("name", sys.argv[1], timeout=30)
if not streams:
    sys.exit(f"there is no stream named {sys.argv[1]}")
inlet = pylsl.StreamInlet(streams[0])
for _ in range(int(sys.argv[2])) if len(sys.argv) > 2 else itertools.count():
    decision, _ = inlet.pull_sample(timeout=60)
    if decision is None:
        break
    print(decision[0], flush=True)

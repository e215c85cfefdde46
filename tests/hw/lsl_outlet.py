"""Sends a ramp, with five samples missing, and two markers over LSL on loopback."""

import sys
import time

from bcitools.hw.lsl import library

pylsl = library(network=False)
info = pylsl.StreamInfo(sys.argv[1], "EEG", 2, 100, "float32", sys.argv[1])
info.set_channel_labels(["C3", "C4"])
info.set_channel_units("millivolts")
outlet = pylsl.StreamOutlet(info)
markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{sys.argv[1]}-cues", "Markers", 1, 0, "string", f"{sys.argv[1]}-cues"))
outlet.wait_for_consumers(30)
began = pylsl.local_clock()
for i in range(400):
    time.sleep(max(0, began + i / 100 - pylsl.local_clock()))
    if i in (20, 120):
        markers.push_sample([f"cue {i}"], began + i / 100)
    if not 60 <= i < 65:
        outlet.push_sample([i, -i], began + i / 100)

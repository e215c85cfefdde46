"""The actions of `bci acquire`: listing devices, checking channels, and recording with cues and feedback."""

import contextlib
import time

from bcitools.commands.plumbing import screen
from bcitools.commands.plumbing.outputs import DocumentOutput, Product, TextOutput, as_json, send_stream
from bcitools.commands.plumbing.preflight import FEEDBACK
from bcitools.core.channels import names_of
from bcitools.core.methods import look_up
from bcitools.core.streams import Result, Stream
from bcitools.errors import BciError, notify, printable
from bcitools.formats.bids.live_recording import BidsRecorder
from bcitools.formats.plumbing import files as formats
from bcitools.formats.plumbing import live_writer, stdout
from bcitools.head.names import ring_electrodes
from bcitools.hw import DEVICES
from bcitools.hw.rig import Rig
from bcitools.hw.session import Session
from bcitools.maths.metrics import softmax
from bcitools.paradigms.replay import trial_results
from bcitools.prepare.signal_quality import ChannelQuality, channel_quality
from bcitools.results.quality import quality_table, ring_blocks

QUALITY_WINDOW = 2.0  # seconds of the latest signal from which channel quality is assessed
RING_QUALITY_WINDOW = 10.0  # seconds; the sign of swapped rings is weak, so it needs more data


def attached(rig: Rig, json: bool) -> Product:
    """List the attached devices, each as the options that would select it."""
    found = {}
    for name in DEVICES:
        try:
            found[name] = look_up(DEVICES, "device", name).attached(rig)
        except BciError as error:
            notify(f"{name}: {error}")
    if json:
        return as_json(found)
    lines = [printable(f"--device {name} {options}") for name, units in found.items() for options in units]
    return TextOutput("\n".join([*lines, "--device sim", "--device replay FILE"]))


def check(session: Session, json: bool) -> Product:
    """Show the live signal quality of each channel until the session ends, and return the last assessment."""
    device = session.device
    buffer = session.buffer
    assert buffer is not None
    seconds = RING_QUALITY_WINDOW if ring_electrodes(names_of(device.channels)) else QUALITY_WINDOW
    size = round(seconds * device.sfreq)
    found: list[ChannelQuality] = []
    with screen.opened(stdout.real().isatty() and not json) as view:
        if view.terminal is None:
            session.total = session.total or round(QUALITY_WINDOW * device.sfreq)
        session.start()
        session.beside(lambda: view.watch_keys(session.stopped))
        for _ in buffer.blocks(0.3):
            recent = buffer.between(max(0, buffer.count - size), buffer.count)
            found = channel_quality([recent], device.sfreq, device.channels, device.limits)
            view.show_health(found)
        session.finish()
    return as_json(found) if json else DocumentOutput([quality_table(found), *ring_blocks(found)])


def record(
    session: Session,
    model: Result | None,
    output: str | BidsRecorder | None,
    to: str | None,
    tee: bool,
    start_now: bool,
) -> None:
    """Record the session to a file, to the runs of a BIDS folder, or to standard output."""
    realtime = session.device.realtime
    with screen.opened(realtime and bool(session.protocol or model)) as view:
        if model:
            _start_feedback(session, model, view)
        session.start(view.show, wait_for_key=view.terminal is not None and not start_now)
        session.beside(lambda: view.watch_keys(session.stopped, session.keys.put))
        try:
            if output and tee and realtime:
                session.beside(lambda: _send(session.recording()))
            if isinstance(output, BidsRecorder):
                output.record(session.recording(pause=0.25))
            elif output:
                live_writer.record(session.recording(pause=0.25), output, to)
            else:
                send_stream(session.recording(), None, to)
            if output and tee and not realtime:
                paths = list(map(str, output.written)) if isinstance(output, BidsRecorder) else [output]
                _send(formats.read(paths))
        except BrokenPipeError:
            session.stopped.set()
            if realtime and session.count and session.device.rig.recording is None:
                rescue = time.strftime("bci-rescued-%Y%m%d-%H%M%S.npz")
                live_writer.record(session.recording(), rescue, None)
                notify(f"the pipe closed; the recording is in {rescue}")
            raise
        finally:
            session.finish()


def _send(data: Stream) -> None:
    """Copy the recording to standard output. If the pipe closes, recording to the file goes on."""
    with contextlib.suppress(BrokenPipeError):
        formats.write(data, to="npz")


def _start_feedback(session: Session, model: Result, view: screen.Screen) -> None:
    if view.terminal is None:
        notify("there is no terminal, so no feedback is shown or stored")
    results = trial_results(model, session.recording(), FEEDBACK)

    def follow() -> None:
        try:
            for result in results:
                if session.stopped.is_set():
                    return
                classes, probabilities = result.classes.tolist(), softmax(result.scores[0]).tolist()
                view.show_feedback(classes, probabilities)
                if view.terminal is not None:
                    session.note_feedback(classes, probabilities)
        except BciError as error:
            notify(f"no feedback: {error}")

    session.beside(follow)

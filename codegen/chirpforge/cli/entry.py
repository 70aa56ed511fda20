"""Where the command starts, before the slow imports."""

import os
import signal
import sys
import threading


def start() -> None:
    """Run the command so that a signal stops it cleanly at any moment."""
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handled = [stop for stop in stops if signal.getsignal(stop) != signal.SIG_IGN]
    for stop in handled:  # There is nothing to tidy up yet.
        signal.signal(stop, signal.SIG_DFL)
    from chirpforge.cli.main import main

    for stop in handled:  # From here on, a signal must end child processes and undo partial work.
        signal.signal(stop, signal.default_int_handler)
    sys.unraisablehook = _keep_interrupts
    main()


def _keep_interrupts(ignored: "sys.UnraisableHookArgs") -> None:
    """Resend an interrupt that arrived during a finaliser, where Python would drop it."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
    else:
        sys.__unraisablehook__(ignored)

"""Where the command starts, before the slow imports."""

import os
import signal
import sys
import threading


def start() -> None:
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    heeded = [stop for stop in stops if signal.getsignal(stop) != signal.SIG_IGN]
    for stop in heeded:  # there is nothing to tidy up yet
        signal.signal(stop, signal.SIG_DFL)
    from chirpforge.cli.main import main

    for stop in heeded:  # from here on, end child processes and undo half-done work
        signal.signal(stop, signal.default_int_handler)
    sys.unraisablehook = _keep_interrupts
    main()


def _keep_interrupts(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a finaliser, so send it again a moment later."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
    else:
        sys.__unraisablehook__(ignored)

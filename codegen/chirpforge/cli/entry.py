"""Where the command starts, before the slow imports."""

import signal


def start() -> None:
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    heeded = [stop for stop in stops if signal.getsignal(stop) != signal.SIG_IGN]
    for stop in heeded:  # there is nothing to tidy up yet
        signal.signal(stop, signal.SIG_DFL)
    from chirpforge.cli.main import main

    for stop in heeded:  # from here on, end child processes and undo half-done work
        signal.signal(stop, signal.default_int_handler)
    main()

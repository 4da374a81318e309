"""Make Ctrl-C prompt even inside a long native call, such as compiling."""

import os
import signal
import socket
import threading
import time

INTERRUPTED = 130

# Long enough for an orderly exit, which is the usual one. Every file is written atomically.
_GRACE_SECONDS = 0.7


def exit_soon_after_ctrl_c() -> None:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while signal.SIGINT not in reader.recv(64):
            pass
        time.sleep(_GRACE_SECONDS)
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()

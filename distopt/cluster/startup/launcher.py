"""What Ray runs in place of Python, on a local cluster: launcher.py SOCKET ARGUMENT...

It has `forking.py` run the arguments in a fork. Ray watches and kills the processes that it starts,
so each of the two ends with the other, and both end with the raylet. If no fork takes the
arguments, this becomes the Python that Ray asked for.
"""

import _socket  # `socket` would take as long to import as all the rest of this program takes
import marshal
import os
import select
import struct
import sys

assert sys.platform == "linux"

_LOOK_SECONDS = 0.5


def was_forked(path: str, arguments: list[str]) -> bool:
    raylet, server = os.getppid(), _socket.socket(_socket.AF_UNIX)
    request = marshal.dumps((arguments, dict(os.environ), os.getcwd(), os.getpid()))
    streams = _socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("3i", 0, 1, 2)
    try:
        server.connect(path)
        server.sendmsg([b"\0"], [streams])
        server.sendall(request)
        if not server.recv(1):
            return False
        server.sendall(b"\0")
    except OSError:
        return False
    while os.getppid() == raylet and not select.select([server], [], [], _LOOK_SECONDS)[0]:
        pass
    return True


if __name__ == "__main__":
    if not was_forked(sys.argv[1], sys.argv[2:]):
        os.execv(sys.executable, [sys.executable, *sys.argv[2:]])

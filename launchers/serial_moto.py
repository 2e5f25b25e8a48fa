"""moto's server on the given loopback port, taking one request at a time.

Its own threads answer 500 when two of them write one key.
"""

import sys
import threading
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIEnvironment

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

moto = DomainDispatcherApplication(create_backend_app)
turn = threading.Lock()


def one_at_a_time(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
    with turn:
        return list(moto(request, respond))


run_simple("127.0.0.1", int(sys.argv[1]), one_at_a_time, threaded=True)

"""One HTTP request, to the named server and no other: `http.client` follows no redirect and reads no proxy setting."""

import contextlib
import http.client
import socket
import ssl
import threading
from concurrent.futures import Future
from urllib.parse import urlsplit


class ServerError(Exception):
    """No usable reply. The text completes a sentence about the server, and gives the remedy."""


class TooBigError(ServerError):
    """The server wants a smaller table, or may."""


# osrm-routed answers a request that is too long by closing the connection.
_HUNG_UP = (ConnectionResetError, ConnectionAbortedError, BrokenPipeError, ssl.SSLEOFError)


def get(url: str, path: str, *, timeout: float, most_bytes: int) -> tuple[int, bytes]:
    """The status and the body of the reply."""
    parts = urlsplit(url)
    connect = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    connection = connect(parts.hostname or "", parts.port or connect.default_port, timeout=timeout)
    reply: Future[tuple[int, bytes]] = Future()
    sockets: list[socket.socket] = []

    def exchange() -> None:
        try:
            with contextlib.closing(connection):
                connection.request("GET", parts.path + path, headers={"User-Agent": "crowdspec-osrm"})
                sockets.append(connection.sock)
                with connection.getresponse() as response:
                    reply.set_result((response.status, response.read(most_bytes + 1)))
        except Exception as error:
            reply.set_exception(error)

    # A socket's own timeout covers neither a name look-up nor a reply that trickles in. Waiting on a thread covers
    # both, and leaves this one free to hear Ctrl-C.
    threading.Thread(target=exchange, name="osrm", daemon=True).start()
    try:
        status, body = reply.result(timeout)
    except TimeoutError:
        raise ServerError(f"did not answer within {timeout:g} s. Check it, or raise travel.timeout.") from None
    except (OSError, http.client.HTTPException) as error:
        reason = ascii(str(getattr(error, "strerror", None) or error)[:200])
        failure = TooBigError if isinstance(error, _HUNG_UP) else ServerError
        raise failure(f"gave no reply ({reason}). Check the address, and that the server is running.") from None
    finally:
        if sockets and not reply.done():
            with contextlib.suppress(OSError):
                sockets[0].shutdown(socket.SHUT_RDWR)
    if len(body) > most_bytes:
        raise ServerError("sent far more than the table that was asked for. Check that it is an OSRM server.")
    return status, body

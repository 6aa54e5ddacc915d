import socket

import pytest

collect_ignore = ["cloud.py"]  # it needs a recent runtime, and has no doctest


@pytest.fixture
def offline(monkeypatch):
    """Fail a test that tries to open a connection, even if the error is swallowed."""
    tried = []

    def refuse(*arguments, **_):
        tried.append(arguments)
        raise AssertionError("this test must not use the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not tried

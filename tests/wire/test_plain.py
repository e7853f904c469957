"""The plain socket against libzmq's own, which is the judge of ZeroMQ's framing."""

import select
import socket
import threading

import pytest
import zmq

from ranbus.wire.plain import PlainSocket

SIZES = [1, 0, 255, 256, 3, 70_000, 1_000_000, 5]


@pytest.fixture(autouse=True, params=[None, 0.0, 0.5])
def default_timeout(request):
    """A user's learner, or a library that it imports, may set a timeout for all new sockets."""
    before = socket.getdefaulttimeout()
    socket.setdefaulttimeout(request.param)
    yield
    socket.setdefaulttimeout(before)


@pytest.mark.parametrize(("ours", "theirs"), [(zmq.DEALER, zmq.DEALER), (zmq.SUB, zmq.XPUB)])
def test_frames_of_any_size_arrive_whole_and_a_peer_that_goes_is_silent(ours, theirs, address):
    frames, plain = [bytes([at]) * size for at, size in enumerate(SIZES)], PlainSocket(ours)
    with zmq.Context() as context, context.socket(theirs) as peer:
        peer.bind(address)
        plain.connect(address)
        plain.rcvtimeo = 20
        assert not plain.has_input()
        with pytest.raises(zmq.Again):
            plain.recv()
        if ours == zmq.SUB:
            assert peer.recv() == b"\x01"
        else:
            sender = threading.Thread(target=lambda: [plain.send(frame) for frame in frames])
            sender.start()
            assert [peer.recv() for _ in frames] == frames
            sender.join()
        for frame in frames:
            peer.send(frame)
        plain.rcvtimeo = 60_000
        assert [plain.recv() for _ in frames] == frames
        peer.send(alone := bytes(300))
        select.select([plain.stream], [], [], 60)
        assert (plain.has_input(), plain.recv(), plain.has_input()) == (True, alone, False)
    plain.rcvtimeo = 1
    plain.send(b"lost")
    with pytest.raises(zmq.Again):
        plain.recv()
    assert not plain.has_input()

"""What crosses the bus, and the sockets and keys that carry it. See docs/protocol.md."""

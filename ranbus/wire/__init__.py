"""The messages that cross the bus, and the sockets and keys for them. See docs/protocol.md."""

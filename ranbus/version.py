"""The release's number, in a module of its own so that any other can import it."""

VERSION = "0.7.0"

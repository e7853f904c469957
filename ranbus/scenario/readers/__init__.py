"""Readers of users' files. Each reads a file however it was saved, or says what is ambiguous."""

"""Circuits whose numbers are left open, and how a quantum function becomes one."""

__all__: list[str] = []

"""A live or paper account: a journal of facts, and what follows from them.

calls/ ─► journal/ ─► replay/ ─► questions/, answer, record
"""

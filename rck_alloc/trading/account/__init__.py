"""A live or paper account: a journal of facts, and what follows from them.

calls ─► entries ─► facts ─► timeline ─► replay ─► record, answer
"""

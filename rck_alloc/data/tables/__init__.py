"""The tables by date that go with the prices."""

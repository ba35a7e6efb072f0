"""Reference implementations and harnesses for the tests."""

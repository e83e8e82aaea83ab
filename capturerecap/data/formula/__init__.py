"""A formula and the data arguments that go with it, read and evaluated."""

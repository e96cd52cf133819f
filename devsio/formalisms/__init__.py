"""Other ways to write a model. Each is built on the public API, and couples with any other."""

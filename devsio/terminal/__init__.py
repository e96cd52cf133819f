"""The command line, and everything else that draws in a terminal."""

"""The main regimes of any data: a description, and no test."""

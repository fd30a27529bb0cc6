"""Kinds of evidence that series give together."""

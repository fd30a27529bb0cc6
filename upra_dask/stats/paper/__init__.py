"""The procedure as Liu and Liu published it."""

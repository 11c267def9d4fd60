"""The threshold, in w or in another parameter."""

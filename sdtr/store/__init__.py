"""Batches and datasets on disk."""

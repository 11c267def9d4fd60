"""Failures that the command line reports in one message, without a traceback."""


class SdtrError(Exception):
    """Base of every error that sdtr raises on purpose."""

    exit_status = 1


class InputError(SdtrError, ValueError):
    """A parameter, option or file that cannot be used."""

    exit_status = 2


class LimitError(SdtrError):
    """A realization outgrew the memory limit."""


class StoreError(SdtrError):
    """Results cannot be written, or what was written is damaged."""


class ClusterError(SdtrError):
    """Workers cannot be started, reached or trusted."""

"""One register, in which some people appear more than once."""

from capturerecap.models.regression.zero_truncated.model import ZeroTruncated

__all__ = ["ZeroTruncated"]

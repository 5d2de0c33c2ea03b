"""What a result of this method tells a design."""

from paleocloud.methods.linear.covariance import parts

__all__ = ["parts"]

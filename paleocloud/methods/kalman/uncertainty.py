"""What a result of this method tells a design."""

from paleocloud.analysis.linear.uncertainty import parts

__all__ = ["parts"]

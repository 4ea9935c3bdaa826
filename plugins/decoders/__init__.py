"""Soft source decoders, source models, and soft decoders of channel codes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

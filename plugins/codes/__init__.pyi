from .prefix import PrefixCoder as PrefixCoder

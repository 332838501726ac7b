from .bags.bag import Bag

__all__ = ["Bag"]

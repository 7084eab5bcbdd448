"""One module or package for each method, which names its `Method` subclass `METHOD`.

`tangent_space.py` is the method `tangent-space`. A name that starts with `_` is not a method.
"""

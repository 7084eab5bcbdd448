"""One module or package for each method, which names its `Method` subclass `METHOD`.

`tangent_space.py` is the method `tangent-space`. What two methods share belongs in `layers`.
"""

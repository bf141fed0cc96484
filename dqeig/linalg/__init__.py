"""The algorithms behind the methods. They are internal, and trust their input.

The files here decide, for every method, which eigenvalues are equal, how they are ordered and what
is warned of. `dense` finds all pairs, and `sparse` a few.
"""

"""Joins equal servers through NATS JetStream. Only `bci serve --cluster` imports this.

Start with `server.py`. `gateway.py` decides which server answers a request, and `tunnel.py` takes
it there. `tenancy.py` is what an owner does for a session, and `succession.py` what others do when
that owner is gone.
"""

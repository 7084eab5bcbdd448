"""Joins equal servers through NATS JetStream. Only `bci serve --cluster` imports this.

Each session runs on one server, its owner. Start with `server.py`. `gateway.py` decides which
server answers a request, and `tunnel.py` takes it there. `replication.py` copies an owner's
sessions into NATS, and `failover.py` resumes them from there when that owner is gone.
"""

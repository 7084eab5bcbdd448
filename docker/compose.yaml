# A server and the simulated person, or with a profile a replay or a cluster. See docs/docker.md.
name: bci

x-bci: &bci
  # pylsl has no liblsl for ARM, so an ARM computer emulates this. See docs/docker.md.
  platform: linux/amd64
  build:
    context: ..
    dockerfile: docker/Dockerfile
    target: server
  init: true
  cap_drop: [ALL]
  restart: unless-stopped
  logging:
    options: {max-size: 10m, max-file: "3"}

services:
  server:
    <<: *bci
    # A published port can't reach the container's loopback, and any other address needs a token.
    entrypoint: [with-token, bci]
    command: ["${BCI_COMMAND:-demo}", --host, 0.0.0.0, --config, /config/server.toml]
    environment: &secrets
      BCI_TOKEN: ${BCI_TOKEN:-}
      LSLAPICFG: /etc/lsl_api.cfg
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - ${BCI_CONFIG:-./config}:/config:ro
      - data:/data
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      start_period: 60s

  replay: &replay
    <<: *bci
    profiles: [replay]
    command: [replay, "/eeg/${EEG_FILE:-}", --name, replay, --loop]
    # In the server's own network, so that LSL finds it on loopback.
    network_mode: service:server
    environment:
      LSLAPICFG: /etc/lsl_api.cfg
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - type: bind
        source: ${EEG_FOLDER:-./eeg}
        target: /eeg
        read_only: true

  # Two servers and a replay, in NATS's own network so that it needn't listen beyond loopback.
  # See docs/cluster.md.
  nats:
    profiles: [cluster]
    image: nats:2.9
    restart: unless-stopped
    command: [--addr, 127.0.0.1, --jetstream, --store_dir, /data]
    ports:
      - 127.0.0.1:8001-8002:8001-8002
    volumes:
      - nats:/data

  one: &member
    <<: *bci
    profiles: [cluster]
    command: [serve, --host, 0.0.0.0, --port, "8001", --cluster, "nats://127.0.0.1:4222", --site, one]
    environment: *secrets
    network_mode: service:nats
    depends_on: [nats, cluster-replay]
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - one:/data

  two:
    <<: *member
    command: [serve, --host, 0.0.0.0, --port, "8002", --cluster, "nats://127.0.0.1:4222", --site, two]
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - two:/data

  cluster-replay:
    <<: *replay
    profiles: [cluster]
    network_mode: service:nats

volumes:
  data:
  nats:
  one:
  two:

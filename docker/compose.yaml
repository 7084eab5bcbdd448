# A recording replayed over LSL, and a server to decode it. See docs/docker.md.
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

services:
  server:
    <<: *bci
    # A published port can't reach the container's loopback, and any other address needs a token.
    command: [serve, --host, 0.0.0.0]
    environment: &secrets
      BCI_TOKEN: ${BCI_TOKEN:?Set BCI_TOKEN to a secret of 8 or more characters}
      LSLAPICFG: /etc/lsl_api.cfg
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - data:/data
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/readyz').raise_for_status()"]

  replay: &replay
    <<: *bci
    command: [replay, "/eeg/${EEG_FILE:?Set EEG_FILE to a recording in EEG_FOLDER}", --name, replay, --loop]
    # In the server's own network, so that LSL finds it on loopback.
    network_mode: service:server
    environment:
      LSLAPICFG: /etc/lsl_api.cfg
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - type: bind
        source: ${EEG_FOLDER:?Set EEG_FOLDER to the absolute path of your recordings}
        target: /eeg
        read_only: true

  # Two servers and a replay, in NATS's own network so that it needn't listen beyond loopback.
  # See docs/cluster.md.
  nats:
    profiles: [cluster]
    image: nats:2.9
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
    restart: on-failure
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

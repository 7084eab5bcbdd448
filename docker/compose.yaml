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
    environment:
      BCI_TOKEN: ${BCI_TOKEN:?Set BCI_TOKEN to a secret of 8 or more characters}
      LSLAPICFG: /etc/lsl_api.cfg
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ./lsl_api.cfg:/etc/lsl_api.cfg:ro
      - data:/data
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz').raise_for_status()"]

  replay:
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

volumes:
  data:

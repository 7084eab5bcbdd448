name: bci
include: [docker/compose.yaml]

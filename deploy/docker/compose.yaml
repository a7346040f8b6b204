# A scheduler and workers on one machine. No port is published, and their network has no way out.
name: dblock

x-common: &common
  image: dblock
  pull_policy: never
  init: true
  user: "${DBLOCK_USER:-1000:1000}"
  networks: [cluster]
  volumes:
    - type: bind
      source: "${DBLOCK_DATA:?name the folder that holds your graphs}"
      target: /data
    - scratch:/scratch

services:
  scheduler:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --host, scheduler, --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *common
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=${DBLOCK_THREADS:-2}
      - --memory-limit=${DBLOCK_MEMORY:-4GB}
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    depends_on: [scheduler]
    restart: on-failure
    deploy:
      replicas: 2

  dblock:
    <<: *common
    profiles: [command]
    entrypoint: [dblock]
    command: [--help]
    environment:
      DASK_DBLOCK__SCRATCH: /scratch
    depends_on: [worker]

networks:
  cluster:
    internal: true

volumes:
  scratch:

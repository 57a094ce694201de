# Runs the CalculiX example. The store stays in the volume "study", so a second call resumes.
#   docker compose up --build --scale worker=4 --exit-code-from driver
# Or runs the service on the same workers. Only it publishes a port, and only on this machine's loopback.
#   docker compose --profile service up --build --detach --scale worker=4 service worker
#   docker compose exec service cat /data/token
# The scheduler makes the TLS keys, in memory, and removes them when it stops.
x-uqdist: &uqdist
  build:
    context: .
    dockerfile: deploy/Dockerfile
    target: worker
  read_only: true
  tmpfs: ["/tmp:exec"]  # Runs happen here, and Docker's default of noexec would stop a study's own script.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    HOME: /tmp

services:
  scheduler:
    <<: *uqdist
    command: [uqdist, scheduler, --keys, /keys, --host, 0.0.0.0, --port, "8786"]
    volumes: ["keys:/keys"]

  worker:
    <<: *uqdist
    command: [uqdist, worker, "tls://scheduler:8786", --keys, /keys]
    volumes: ["keys:/keys:ro"]
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: 2

  driver:
    <<: *uqdist
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: driver
    command:
      - sh
      - -c
      - |
        test -e /study/study.toml || uqdist init /study --example calculix
        exec uqdist run /study/study.toml \
          --set 'cluster={kind = "existing", address = "tls://scheduler:8786", keys = "/keys"}'
    volumes: ["keys:/keys:ro", "study:/study"]
    depends_on: [scheduler]

  service:
    <<: *uqdist
    profiles: [service]
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: driver
    command:
      - uqdist
      - serve
      - --data
      - /data
      - --host
      - 0.0.0.0
      - --no-tls
      - --set
      - 'cluster={kind = "existing", address = "tls://scheduler:8786", keys = "/keys"}'
    ports: ["127.0.0.1:8750:8750"]
    volumes: ["keys:/keys:ro", "data:/data"]
    depends_on: [scheduler, worker]
    restart: unless-stopped
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8750/api/health')"]
      start_period: 1m

volumes:
  data:
  study:
  keys:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: uid=1000,mode=700

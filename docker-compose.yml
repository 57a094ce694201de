# Runs the CalculiX example. The store stays in the volume "study", so a second call resumes.
#   docker compose up --build --scale worker=4 --exit-code-from driver
# No port is published. The scheduler makes the TLS keys, in memory, and removes them when it stops.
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

volumes:
  study:
  keys:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: uid=1000,mode=700

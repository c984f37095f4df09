# python deploy/make_env.py      once, to write the secrets to .env
# docker compose up --build      the broker, the service and three simulated instruments
# docker compose run --rm soak   the soak test, whose exit code is the verdict

x-workscape: &workscape
  build: .
  init: true
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]

x-broker: &broker
  WORKSCAPE_BROKER: mqtt://workscape:${MQTT_PASSWORD:?run python deploy/make_env.py first}@mosquitto:1883

x-client: &client
  <<: *workscape
  environment: *broker
  depends_on:
    service:
      condition: service_healthy

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    user: mosquitto
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run python deploy/make_env.py first}
    command:
      - sh
      - -c
      - >-
        umask 077 && : > /mosquitto/data/passwords
        && mosquitto_passwd -b /mosquitto/data/passwords workscape "$$MQTT_PASSWORD"
        && exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    healthcheck:
      test: [CMD-SHELL, 'mosquitto_pub -h 127.0.0.1 -p 1883 -u workscape -P "$$MQTT_PASSWORD" -t health -n']
      interval: 5s
      timeout: 5s
      retries: 6

  service:
    <<: *workscape
    command: [workscape, serve]
    restart: unless-stopped
    environment:
      <<: *broker
      WORKSCAPE_HOST: 0.0.0.0
      WORKSCAPE_PORT: "8000"
      WORKSCAPE_DATA: /data
      WORKSCAPE_TOKEN: ${WORKSCAPE_TOKEN:?run python deploy/make_env.py first}
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:8000:8000"]
    volumes: ["data:/data"]
    depends_on:
      mosquitto:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
      interval: 5s
      timeout: 5s
      retries: 6
      start_period: 60s

  # Ten runs each, so that a stack left running does not fill the disk.
  tweezers:
    <<: *client
    command: workscape simulate rna-hairpin --instrument tweezers --runs 10 --pause 30 --timeout 600

  umbrella:
    <<: *client
    command: workscape simulate desa-i --instrument umbrella --speed 0.05 --runs 10 --pause 30 --timeout 600

  clamp:
    <<: *client
    command: workscape simulate clamp-release --instrument clamp --runs 10 --pause 30 --timeout 600

  soak:
    <<: *client
    profiles: [soak]
    command: workscape soak --service http://service:8000 --duration ${SOAK_SECONDS:-1800}
    environment:
      <<: *broker
      WORKSCAPE_TOKEN: ${WORKSCAPE_TOKEN:?run python deploy/make_env.py first}

volumes:
  broker:
  data:

# A Ray head, any number of workers, and a driver that solves one model on them.
#
#   make compose WORKERS=3 MODEL=section_vi.py GRAPH=abilene.edges OPTIONS="--method dpp"
#
# docs/clusters.md lists the settings.

x-host: &host
  image: distopt
  pull_policy: never
  user: "${DISTOPT_USER:-1000:1000}"
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  shm_size: 1gb
  networks: [cluster]
  environment:
    HOME: /tmp
    RAY_AUTH_TOKEN: "${RAY_AUTH_TOKEN:?run make .env to generate the token}"

services:
  head:
    <<: *host
    build: .
    pull_policy: build
    command: python -m distopt.cli.container head

  worker:
    <<: *host
    command: python -m distopt.cli.container worker
    depends_on: [head]
    working_dir: /data
    volumes:
      # In the short form, a folder written without ./ would be taken for a named volume.
      - {type: bind, source: "${DATA:-./examples/sites}", target: /data, read_only: true}

  driver:
    <<: *host
    command: >-
      python -m distopt.cli.container driver "/models/${MODEL:-section_vi.py}"
      --graph "${GRAPH-abilene.edges}" --out /results/result.json ${OPTIONS:-}
    depends_on: [head, worker]
    working_dir: /graphs
    volumes:
      - {type: bind, source: "${MODELS:-./examples}", target: /models, read_only: true}
      - {type: bind, source: "${GRAPHS:-./graphs}", target: /graphs, read_only: true}
      - {type: bind, source: "${RESULTS:-./results}", target: /results}

networks:
  cluster:
    internal: true

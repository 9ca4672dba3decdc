# One supervisor of a pair. Load the image, put this file on both boxes, and
# beside it a file .env of mode 600:
#
#     REGENT_NODE=a     this box: a on one, b on the other
#     REGENT_KEY=...    the same on both; `docker run --rm localhost/regent key new` makes one
services:
  regent:
    image: localhost/regent:latest
    container_name: regent
    restart: unless-stopped
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_ADMIN, NET_RAW]
    security_opt: [no-new-privileges]
    read_only: true
    tmpfs: [/run/regent]
    # Longer than hooks.timeout, so that a handover is never cut short.
    stop_grace_period: 30s
    volumes:
      - state:/var/lib/regent
    environment:
      REGENT_CLUSTER: edge-1
      REGENT_NODE: ${REGENT_NODE:?name this box in .env}
      REGENT_KEY: ${REGENT_KEY:?put the key in .env}
      REGENT_SUPERVISORS: >-
        [{name: a, id: 1, addresses: [198.51.100.1, 192.0.2.1]},
         {name: b, id: 2, addresses: [198.51.100.2, 192.0.2.2]}]
      REGENT_REQUIRED: eth0
      REGENT_VIRTUAL_ADDRESSES: "[{address: 192.0.2.100/24, interface: eth0}]"

volumes:
  state: {}
